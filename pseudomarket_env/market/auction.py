"""The rules: one round of the first-price auction with a reserve on multi-round bookings.

This is Algorithm 1 of the paper, with the several items of its section 7, for a batch of markets.
Arrays are shaped (markets, bidders), and money is in millionths of a credit.
"""

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.random_streams import TIE, random_bits
from pseudomarket_env.market.ranking import move_best_first
from pseudomarket_env.market.state import Setup, State


@compiled
def is_valid(price: int, duration: int, budget: int, held: int, reserve: int) -> bool:
    """Whether a bid for at least one round enters the auction.

    This is the only statement of the rule. Masks, views and solvers call it, for whole arrays
    through `validity.py`.
    """
    return held == 0 and price * duration <= budget and (duration == 1 or price >= reserve)


@compiled
def settle_round(
    setup: Setup, state: State, prices: Ints, durations: Ints, first: int, last: int
) -> None:
    """Award the free items and move the clock, in the markets from `first` up to `last`."""
    keys, rounds_played, demands = state.keys, state.rounds_played, state.demands
    budgets, held = state.budgets, state.held
    won, paid, invalid, utility = state.won, state.paid, state.invalid, state.utility
    bidders = budgets.shape[1]
    bids = np.empty((bidders, 3), dtype=np.int64)
    for market in range(first, last):
        free, count = setup.items, 0
        for seat in range(bidders):
            price, duration = prices[market, seat], durations[market, seat]
            valid = duration > 0 and is_valid(
                price, duration, budgets[market, seat], held[market, seat], setup.reserve
            )
            won[market, seat], paid[market, seat] = False, 0
            invalid[market, seat] = duration > 0 and not valid
            utility[market, seat] = 0.0
            if valid:
                tie_break = random_bits(keys[market], TIE, rounds_played[market], seat)
                bids[count, 0] = price
                bids[count, 1] = -1 if setup.first_loses_ties and seat == 0 else tie_break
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
            paid[market, seat] = prices[market, seat] * duration
            budgets[market, seat] -= paid[market, seat]
            held[market, seat] = duration - 1
            if duration >= setup.durations[demand]:
                utility[market, seat] = setup.values[demand] * setup.durations[demand]
        rounds_played[market] += 1
