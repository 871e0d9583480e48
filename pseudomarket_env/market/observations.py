"""What a seat sees, scaled to [0, 1], and the way back to credits and rounds."""

from bisect import bisect
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints, Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.state import Setup, State
from pseudomarket_env.market.threads import run_on_cores
from pseudomarket_env.market.validity import validity_of
from pseudomarket_env.scenarios.credits import MILLION, all_millionths
from pseudomarket_env.scenarios.model import Scenario


class SeatField(IntEnum):
    """The fields of a seat's observation, in order."""

    VALUE = 0
    DURATION = 1
    BUDGET = 2
    SHARE = 3
    ROUNDS_HELD = 4
    FREE_ITEMS = 5
    ROUNDS_UNTIL_FREE = 6
    ROUNDS_LEFT = 7
    RIVALS_BUDGET = 8
    LEAKED = 9
    LEAKED_VALUE = 10
    LEAKED_DURATION = 11


OBSERVATION_NAMES = observation_names = tuple(field.name.lower() for field in SeatField)

NO_LEAK = -1

_FIELDS = len(SeatField)
_Demand = tuple[float, float]
"""A value per round, and a duration."""
# Fields before this one belong to the seat; `state` lists them for every seat.
_OWN_FIELDS = SeatField.FREE_ITEMS
_SHARED_FIELDS = [SeatField.FREE_ITEMS, SeatField.ROUNDS_UNTIL_FREE, SeatField.ROUNDS_LEFT]


def observe(market: Market, seats: range) -> Observations:
    """A new array shaped (markets, seats, fields)."""
    out = np.empty((market.size, len(seats), len(OBSERVATION_NAMES)), dtype=np.float32)
    run_on_cores(
        observe_seats, market.size, market.seats, market.setup, market.state, seats.start, out
    )
    return out


def whole_state(market: Market) -> Observations:
    """The whole of each market: every seat's own fields, the shared fields, and `leaked`."""
    seen = observe(market, range(market.seats))
    own = seen[:, :, :_OWN_FIELDS].reshape(len(seen), -1)
    parts = [own, seen[:, 0, _SHARED_FIELDS], market.leaked[:, None]]
    return np.concatenate(parts, axis=1, dtype=np.float32)


class _Scales(NamedTuple):
    """What a seat's fields are divided by, and her share. Money is in millionths."""

    rounds: int
    items: int
    max_duration: int
    budget: int
    rivals_budget: int
    share: float
    top_value: float
    leaked_top_value: float


class _Position(NamedTuple):
    """What a seat sees of the market, apart from demands, in rounds, items and millionths."""

    rounds_played: int
    budget: int
    rivals_budget: int
    free_items: int
    rounds_held: int
    rounds_until_free: int


@compiled
def _observation(
    scales: _Scales, at: _Position, demand: _Demand, leaked: bool, leak: _Demand
) -> tuple[float, ...]:
    """A seat's fields, in the order of `SeatField`. Every observation of a seat is made here."""
    return (
        demand[0] / scales.top_value,
        demand[1] / scales.max_duration,
        at.budget / max(scales.budget, 1),
        scales.share,
        at.rounds_held / scales.max_duration,
        at.free_items / scales.items,
        at.rounds_until_free / scales.max_duration,
        (scales.rounds - at.rounds_played) / scales.rounds,
        at.rivals_budget / max(scales.rivals_budget, 1),
        1.0 if leaked else 0.0,
        leak[0] / scales.leaked_top_value,
        leak[1] / scales.max_duration,
    )


@compiled
def observe_seats(
    setup: Setup, state: State, first_seat: int, out: Observations, first: int, last: int
) -> None:
    """Fill `out`, by (market, seat, field), for the seats from `first_seat` on."""
    rounds_played, leaked, demands = state.rounds_played, state.leaked, state.demands
    budgets, held, values, durations = state.budgets, state.held, setup.values, setup.durations
    endowments, seats, top_values = setup.endowments, setup.seats, setup.top_values
    all_endowments = endowments.sum()
    for market in range(first, last):
        free, soonest, all_budgets = setup.terms.items, setup.terms.max_duration, 0
        for seat in range(len(endowments)):
            all_budgets += budgets[market, seat]
            if held[market, seat] > 0:
                free -= 1
                soonest = min(soonest, held[market, seat])
        for row in range(out.shape[1]):
            seat = first_seat + row
            own, budget = demands[market, seat], budgets[market, seat]
            sees_leak = leaked[market] and seat > 0
            leak = demands[market, 0] * sees_leak
            scales = _Scales(
                rounds=setup.terms.rounds,
                items=setup.terms.items,
                max_duration=setup.terms.max_duration,
                budget=endowments[seat],
                rivals_budget=all_endowments - endowments[seat],
                share=seats[seat]["share"],
                top_value=top_values[seat],
                leaked_top_value=top_values[0],
            )
            position = _Position(
                rounds_played=rounds_played[market],
                budget=budget,
                rivals_budget=all_budgets - budget,
                free_items=free,
                rounds_held=held[market, seat],
                rounds_until_free=0 if free > 0 else soonest,
            )
            demand, leaked_demand = (values[own], durations[own]), (values[leak], durations[leak])
            fields = _observation(scales, position, demand, sees_leak, leaked_demand)
            for field in range(len(fields)):
                out[market, row, field] = fields[field]


class OpenRounds:
    """Makes a seat's observations of rounds that are not played, as the solvers need them.

    In these rounds an item is free, and the seat holds none.
    """

    def __init__(self, scenario: Scenario, seat: int) -> None:
        own, first = scenario.seats[seat], scenario.seats[0]
        self._scales = _Scales(
            rounds=scenario.rounds,
            items=scenario.items,
            max_duration=scenario.max_duration,
            budget=own.budget,
            rivals_budget=scenario.rivals_budget(seat),
            share=own.share,
            top_value=own.bidder.top_value,
            leaked_top_value=first.bidder.top_value,
        )
        self._demands, self._leaks = (
            np.array([(0, 0), *((d.value, d.duration) for d in each.bidder.demand)], np.float64)
            for each in (own, first)
        )

    def observe(
        self,
        rounds_played: ArrayLike,
        budgets: ArrayLike,
        rivals_budgets: ArrayLike,
        free_items: ArrayLike,
        demands: ArrayLike,
        leaks: ArrayLike = NO_LEAK,
    ) -> Observations:
        """Return a row for each position and demand, with the demands running fastest.

        The first four arguments are broadcast together to give the positions. A demand is 0 for
        none, or else its place in the bidder's list from 1. `demands` is one list for all the
        positions, or has a row for each. `leaks` goes with it, and gives the first bidder's demand
        in the same way, or `NO_LEAK`.
        """
        positions = np.broadcast_arrays(rounds_played, budgets, rivals_budgets, free_items)
        views = np.atleast_2d(*np.broadcast_arrays(demands, leaks))
        return _observe_open(
            self._scales,
            np.array(positions, np.int64).reshape(4, -1),
            np.array(views, np.int64),
            self._demands,
            self._leaks,
        )


@compiled
def _observe_open(
    scales: _Scales, positions: Ints, views: Ints, demands: Floats, leaks: Floats
) -> Observations:
    """`positions` is by (argument, position), and `views` by (demand or leak, row, view)."""
    count = views.shape[2]
    out = np.empty((positions.shape[1] * count, _FIELDS), np.float32)
    for number in range(positions.shape[1]):
        played, budget = positions[0, number], positions[1, number]
        position = _Position(played, budget, positions[2, number], positions[3, number], 0, 0)
        row = number % views.shape[1]
        for view in range(count):
            own, leaked = views[0, row, view], views[1, row, view] != NO_LEAK
            leak = views[1, row, view] * leaked
            demand, leaked_demand = (
                (demands[own, 0], demands[own, 1]),
                (leaks[leak, 0], leaks[leak, 1]),
            )
            fields = _observation(scales, position, demand, leaked, leaked_demand)
            for field in range(len(fields)):
                out[number * count + view, field] = fields[field]
    return out


class SeatView:
    """Reads a batch of one seat's observations in the scenario's own units."""

    def __init__(self, scenario: Scenario, seat: int) -> None:
        self._scenario = scenario
        self._seat, self._number = scenario.seats[seat], seat % len(scenario.seats)
        if not scenario.mechanism.reads_turns:
            # The first of those who are alike stands for all, so that their views are equal.
            entry = bisect(scenario.groups, self._number, key=lambda group: group.start) - 1
            self._number = scenario.groups[entry].start

    def values(self, observations: Observations) -> Floats:
        """The value per round of her demand, to float32 precision. 0 without a demand."""
        return _scaled(observations, SeatField.VALUE, self._seat.bidder.top_value)

    def durations(self, observations: Observations) -> Ints:
        """The duration of her demand. 0 without a demand."""
        return _rounded(observations, SeatField.DURATION, self._scenario.max_duration)

    def budgets(self, observations: Observations) -> Floats:
        """What is in her account, to float32 precision."""
        return _scaled(observations, SeatField.BUDGET, self._seat.budget / MILLION)

    def rounds_left(self, observations: Observations) -> Ints:
        """The rounds still to play, this one included."""
        return _rounded(observations, SeatField.ROUNDS_LEFT, self._scenario.rounds)

    def can_win(self, observations: Observations) -> Flags:
        """Whether an item is free and she holds none."""
        holds = observations[:, SeatField.ROUNDS_HELD] > 0
        return (observations[:, SeatField.FREE_ITEMS] > 0) & ~holds

    def can_pay(self, observations: Observations, costs: Floats) -> Flags:
        """Whether her budget covers `costs`. Float32 rounding never hides a bid she can afford."""
        return self.budgets(observations) * (1 + OBSERVATION_ERROR) >= costs

    def valid(self, observations: Observations, prices: Floats, durations: Ints) -> Flags:
        """Which of several bids she could place, shaped (batch, bids). A pass is always valid."""
        accounts = _scaled(observations, SeatField.BUDGET, 1)
        times, held = observations[:, SeatField.ROUNDS_LEFT], observations[:, SeatField.ROUNDS_HELD]
        bids = (all_millionths(prices), durations)
        return validity_of(self._scenario).of_observed(self._number, accounts, times, held, *bids)


def _scaled(observations: Observations, field: SeatField, scale: float) -> Floats:
    if observations.shape[1:] != (len(SeatField),):
        raise InputError(
            f"A seat's observations are shaped (batch, {len(SeatField)}), not {observations.shape}."
            " A policy that runs all the rivals gets the attacker's observations instead. "
            "To seat this one, give a function of (scenario, seat) that returns it."
        )
    return observations[:, field].astype(np.float64) * scale


def _rounded(observations: Observations, field: SeatField, scale: int) -> Ints:
    return np.rint(_scaled(observations, field, scale)).astype(np.int64)
