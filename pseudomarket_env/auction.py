"""The rules: one round of the first-price auction with a reserve on multi-round bookings.

This is Algorithm 1 of the paper, with the several items of its section 7, for a batch of markets.
Arrays are shaped (markets, bidders), and money is in millionths of a credit.
"""

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Ints, Keys
from pseudomarket_env.compiled import compiled
from pseudomarket_env.ranking import move_best_first
from pseudomarket_env.streams import TIE, random_bits


@compiled
def is_valid(price: int, duration: int, budget: int, held: int, reserve: int) -> bool:
    """Whether a bid for at least one round enters the auction."""
    return held == 0 and price * duration <= budget and (duration == 1 or price >= reserve)


@compiled
def settle_round(
    items: int,
    reserve: int,
    first_loses_ties: bool,
    keys: Keys,
    rounds_played: Ints,
    demand_values: Floats,
    demand_durations: Ints,
    demands: Ints,
    prices: Ints,
    durations: Ints,
    budgets: Ints,
    held: Ints,
    won: Flags,
    invalid: Flags,
    utility: Floats,
) -> None:
    """Award the free items and move the clock, in place.

    `demands` indexes `demand_values` and `demand_durations`. `held` counts the rounds that a
    bidder still holds an item, this one included. `won`, `invalid` and `utility` are outputs.
    """
    markets, bidders = budgets.shape
    bids = np.empty((bidders, 3), dtype=np.int64)
    for market in range(markets):
        free, count = items, 0
        for seat in range(bidders):
            price, duration = prices[market, seat], durations[market, seat]
            valid = duration > 0 and is_valid(
                price, duration, budgets[market, seat], held[market, seat], reserve
            )
            won[market, seat] = False
            invalid[market, seat] = duration > 0 and not valid
            utility[market, seat] = 0.0
            if valid:
                luck = random_bits(keys[market], TIE, rounds_played[market], seat)
                bids[count, 0] = price
                bids[count, 1] = -1 if first_loses_ties and seat == 0 else luck
                bids[count, 2] = seat
                count += 1
            if held[market, seat] > 0:
                free -= 1
                held[market, seat] -= 1

        if 0 < free < count:
            move_best_first(bids, count, free)
        for rank in range(min(free, count)):
            seat = bids[rank, 2]
            duration, demand = durations[market, seat], demands[market, seat]
            won[market, seat] = True
            budgets[market, seat] -= prices[market, seat] * duration
            held[market, seat] = duration - 1
            if duration >= demand_durations[demand]:
                utility[market, seat] = demand_values[demand] * demand_durations[demand]
        rounds_played[market] += 1
