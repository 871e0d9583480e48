"""A fast path for policies whose bid follows from the bidder's own demand, such as `robust`.

Such a policy describes itself by a `RequestTable`. A kernel then writes its bids straight from the
market's state, without building observations or calling the policy.
"""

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
    """A policy that requests each demand with a fixed probability, at a fixed price.

    The bidder bids for the demand's duration, provided that an item is free, she holds none, and
    the bid is valid. A built-in policy's `table(scenario, seat)` may return a table only if its
    `bid`, drawing one uniform number for each row, would place exactly the same bids.
    """

    price: int
    """The price per round, in millionths."""
    requests: Floats
    """The request probability for "no demand", and then for each of the bidder's demands."""

    def bidding(
        self, market: Market, seats: range, rng: np.random.Generator, prices: Ints, durations: Ints
    ) -> Kernel:
        """Return a kernel that writes this round's bids of `seats` into the two arrays."""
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
    """Write the bids of the seats from `first_seat` on. `coins` is uniform, by (market, seat)."""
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
            # Subtracting `before` turns a row of the market's table into an index of `requests`.
            wanted = coins[market, column] < requests[max(demand - before, 0)]
            bidder = standing(terms, seats[seat], rounds_played[market], budgets[market, seat])
            able = (held[market, seat] == 0) & allows(terms, bidder, price, max(duration, 1))
            prices[market, seat] = price
            durations[market, seat] = duration * (wanted & able & (free > 0))
