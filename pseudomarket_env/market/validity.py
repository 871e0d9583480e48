"""Asks the rule `is_valid` about whole arrays of bids. Money is in millionths of a credit."""

import numpy as np
from numpy.typing import ArrayLike

from pseudomarket_env.arrays import Flags, Ints
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.auction import is_valid
from pseudomarket_env.market.compiling import compiled

NEVER = np.iinfo(np.int64).max
"""The least budget of a bid that no budget makes valid."""
_AMPLE = 2**62


def valid_bids(
    prices: ArrayLike, durations: ArrayLike, budgets: ArrayLike, held: ArrayLike, reserve: int
) -> Flags:
    """Return which bids each of several bidders could place, shaped (bidders, bids).

    `budgets` and `held` have an entry for each bidder. The bids are one list for all of them, or
    a row for each. A pass is always valid.
    """
    # Training asks in every step, and assignment broadcasts far faster than `broadcast_arrays`.
    budgets = np.asarray(budgets)
    bids = np.empty((2, *np.broadcast(prices, durations, [[0]]).shape), np.int64)
    bidders = np.empty((2, len(budgets)), np.int64)
    bids[0], bids[1], bidders[0], bidders[1] = prices, durations, budgets, held
    if bids.shape[1] not in (1, len(budgets)):
        raise InputError(f"There are {bids.shape[1]} rows of bids for {len(budgets)} bidders.")
    return _valid_bids(bids, bidders, reserve)


@compiled
def _valid_bids(bids: Ints, bidders: Ints, reserve: int) -> Flags:
    """`bids` is by (price or duration, row, bid), and `bidders` by (budget or held, bidder)."""
    out = np.empty((bidders.shape[1], bids.shape[2]), np.bool_)
    for bidder in range(len(out)):
        budget, held = bidders[0, bidder], bidders[1, bidder]
        row = bidder if bids.shape[1] > 1 else 0
        for bid in range(out.shape[1]):
            price, duration = bids[0, row, bid], bids[1, row, bid]
            out[bidder, bid] = (duration == 0) | is_valid(price, duration, budget, held, reserve)
    return out


@compiled
def least_budgets(prices: Ints, durations: Ints, reserve: int) -> Ints:
    """Return the smallest budget that makes each bid valid, or `NEVER`, by (price, duration).

    More credits never make a bid invalid, so bisection finds it.
    """
    out = np.full((len(prices), len(durations)), NEVER)
    for level, price in enumerate(prices):
        for length, duration in enumerate(durations):
            if is_valid(price, duration, _AMPLE, 0, reserve):
                too_few, enough = -1, _AMPLE
                while enough - too_few > 1:
                    middle = (too_few + enough) // 2
                    if is_valid(price, duration, middle, 0, reserve):
                        enough = middle
                    else:
                        too_few = middle
                out[level, length] = enough
    return out


@compiled
def longest_valid(price: int, duration: int, budget: int, reserve: int) -> int:
    """Return as many of `duration` rounds as a bidder who holds nothing can book at `price`."""
    while duration > 0 and not is_valid(price, duration, budget, 0, reserve):
        duration -= 1
    return duration
