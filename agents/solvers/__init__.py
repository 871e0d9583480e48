"""Exact answers: the robust bidder's bounds, the best response and the max-min policy."""
