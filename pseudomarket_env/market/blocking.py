"""Defines when the rivals have blocked the victim, who has the first seat.

A *blocking bid* is a rival's valid bid at the reserve or above. The Robust Bidding Policy bids the
reserve, so it cannot beat such a bid when it loses ties. The victim is *blocked* in a round when
there is a blocking bid for every item that she could have won.

If the mechanism ignores prices, every valid bid counts as blocking. Under any mechanism other than
the first-price auction the definition is only a heuristic, and no exact figure depends on it.
"""

import numpy as np

from pseudomarket_env.arrays import Flags, Ints
from pseudomarket_env.market.compiling import compiled


@compiled
def open_items(items: int, held: Ints) -> Ints:
    """Return by market how many items are free for the victim, which is 0 while she holds one."""
    out = np.zeros(len(held), np.int64)
    for market in range(len(held)):
        free = items
        for seat in range(held.shape[1]):
            free -= held[market, seat] > 0
        out[market] = free * (held[market, 0] == 0)
    return out


@compiled
def blocking_bids(reserve: int, prices: Ints, durations: Ints, invalid: Flags) -> Ints:
    """Count the blocking bids of the last round, by market. The arrays are by (market, seat)."""
    out = np.zeros(len(prices), np.int64)
    for market in range(len(prices)):
        for seat in range(1, prices.shape[1]):
            placed = (durations[market, seat] > 0) & ~invalid[market, seat]
            out[market] += placed & (prices[market, seat] >= reserve)
    return out
