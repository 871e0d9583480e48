"""The Robust Bidding Policy as the victim: its exact figures and bounds, and the attacks on it."""
