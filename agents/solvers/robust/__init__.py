"""Exact ratios, bounds and optimal attacks for a victim who plays the Robust Bidding Policy.

That policy bids only the reserve, so these solvers need far fewer states than the general best
response. `bounds.py` reduces the market to a small game and picks the solver. `inductions.py`
solves it for independent demands and `bursts.py` for bursty ones. `attacks.py` plays the results.
"""
