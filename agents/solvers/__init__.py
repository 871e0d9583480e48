"""Computed answers: the robust bidder's bounds, the best response, the planner and max-min."""
