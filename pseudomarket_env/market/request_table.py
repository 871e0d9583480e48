"""Bids that follow from a bidder's own demand alone, made without building her observation."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.compiling import per_mechanism
from pseudomarket_env.market.rules import allows, standing
from pseudomarket_env.market.state import Setup, State
from pseudomarket_env.market.threads import Kernel, in_turn, uniform_rows


class RequestTable(NamedTuple):
    """She bids `price` for a demand with its chance in `requests`, if she can win and it is valid.

    A policy's `table(scenario, seat)` returns one only where its `bid`, drawing one uniform number
    for each row, would do just the same.
    """

    price: int
    requests: Floats
    """For "no demand", and then for each of hers."""

    def bidding(
        self, market: Market, seats: range, rng: np.random.Generator, prices: Ints, durations: Ints
    ) -> Kernel:
        """The kernel that writes this round's bids of `seats`."""
        coins, toss = uniform_rows(rng, market.size, len(seats))
        own = (self, seats.start, coins, prices, durations)
        kernel = _bid_by_table.under(market.mechanism)
        return partial(in_turn, (*toss, partial(kernel, market.setup, market.state, *own)))


@per_mechanism
def _bid_by_table(
    setup: Setup,
    state: State,
    table: RequestTable,
    first_seat: int,
    coins: Floats,
    prices: Ints,
    durations: Ints,
    first: int,
    last: int,
) -> None:
    """Write the bids of the seats from `first_seat` on, which have a column of `coins` each."""
    demands, budgets, held, lengths = state.demands, state.budgets, state.held, setup.durations
    price, requests, before = table.price, table.requests, setup.spans[first_seat, 0] - 1
    terms, seats, rounds_played = setup.terms, setup.seats, state.rounds_played
    for market in range(first, last):
        free = setup.terms.items
        for seat in range(held.shape[1]):
            free -= held[market, seat] > 0
        for column in range(coins.shape[1]):
            seat = first_seat + column
            demand = demands[market, seat]
            duration = lengths[demand]
            wanted = coins[market, column] < requests[max(demand - before, 0)]
            bidder = standing(terms, seats[seat], rounds_played[market], budgets[market, seat])
            able = (held[market, seat] == 0) & allows(terms, bidder, price, max(duration, 1))
            prices[market, seat] = price
            durations[market, seat] = duration * (wanted & able & (free > 0))
