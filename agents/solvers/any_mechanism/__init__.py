"""Exact answers for two bidders and one item, from an induction that calls the mechanism."""
