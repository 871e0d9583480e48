"""What it means that the rivals have blocked the victim, who has the first seat.

A *blocking bid* is a valid bid of a rival at the reserve or above, which the Robust Bidding Policy
cannot beat when it loses ties. The victim is *blocked* in a round when there is such a bid for
every item that she could have won. Where prices are ignored, every valid bid counts. Under another
mechanism than the paper's this is only a rule of thumb, on which no figure's correctness rests.
"""

import numpy as np

from pseudomarket_env.arrays import Flags, Ints
from pseudomarket_env.market.compiling import compiled


@compiled
def open_items(items: int, held: Ints) -> Ints:
    """Return how many items the victim can win in the coming round, by market."""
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
