"""Moves the rivals' prices off the grid, as far as that changes no auction's winner.

In the first-price auction this gains them nothing. Under another mechanism a higher losing price
may cost the victim more, or a lower winning price may cost the rivals less.
"""

from functools import partial

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.compiling import per_mechanism
from pseudomarket_env.market.rules import Seats, Terms, allows, priority_of, standing
from pseudomarket_env.market.state import State
from pseudomarket_env.market.threads import Kernel


def moving_prices(market: Market, upwards: bool, prices: Ints, durations: Ints) -> Kernel:
    """Return a kernel that moves the rivals' bids in the two arrays, by (market, seat)."""
    fixed = (market.setup.terms, market.setup.seats, market.state)
    grid = DiscreteActions(market.scenario).grid
    return partial(_move.under(market.mechanism), *fixed, grid, upwards, prices, durations)


@per_mechanism
def _move(
    terms: Terms,
    seats: Seats,
    state: State,
    grid: Ints,
    upwards: bool,
    prices: Ints,
    durations: Ints,
    first: int,
    last: int,
) -> None:
    """Give each rival the farthest valid price that beats the same bids of the victim's grid."""
    rounds_played, budgets = state.rounds_played, state.budgets
    hers = np.empty(len(grid) * terms.max_duration, np.int64)
    for market in range(first, last):
        if not durations[market, 1:].any():
            continue
        victim, count = standing(terms, seats[0], rounds_played[market], budgets[market, 0]), 0
        for price in grid:
            for duration in range(1, terms.max_duration + 1):
                if allows(terms, victim, price, duration):
                    hers[count] = priority_of(terms, victim, price, duration)
                    count += 1
        for seat in range(1, len(seats)):
            price, duration = prices[market, seat], durations[market, seat]
            rival = standing(terms, seats[seat], rounds_played[market], budgets[market, seat])
            if duration == 0 or not allows(terms, rival, price, duration):
                continue
            # She loses ties, so the bid keeps its rank while lowest <= priority < highest.
            own, lowest, highest = priority_of(terms, rival, price, duration), -(2**62), 2**62
            for priority in hers[:count]:
                if priority <= own:
                    lowest = max(lowest, priority)
                else:
                    highest = min(highest, priority)
            # A bisection, in which `price` always keeps the rank and `beyond` never does.
            beyond = terms.max_price + 1 if upwards else -1
            while abs(beyond - price) > 1:
                middle = (price + beyond) // 2
                valid = allows(terms, rival, middle, duration)
                if valid and lowest <= priority_of(terms, rival, middle, duration) < highest:
                    price = middle
                else:
                    beyond = middle
            prices[market, seat] = price
