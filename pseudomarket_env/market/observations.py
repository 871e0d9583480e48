"""Builds a seat's observations, scaled to [0, 1], and reads them back as credits and rounds.

docs/reference/environment.md describes each field.
"""

from bisect import bisect
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints, Observations
from pseudomarket_env.errors import InputError, whole_number
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.state import Setup, State
from pseudomarket_env.market.threads import run_on_cores
from pseudomarket_env.market.validity import validity_of
from pseudomarket_env.scenarios.credits import MILLION, all_millionths
from pseudomarket_env.scenarios.loading import ScenarioSource, as_scenario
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
"""The names of the fields of a seat's observation, in order."""

NO_LEAK = -1
"""Stands for the leaked demand in a round without a leak. 0 would mean a leak of "no demand"."""

_FIELDS = len(SeatField)
_Demand = tuple[float, float]
"""A value per round, and a duration."""
# The fields before this one describe the seat itself, and `whole_state` lists them for every seat.
_OWN_FIELDS = SeatField.FREE_ITEMS
_SHARED_FIELDS = [SeatField.FREE_ITEMS, SeatField.ROUNDS_UNTIL_FREE, SeatField.ROUNDS_LEFT]


def observe(market: Market, seats: range) -> Observations:
    """Return the observations of `seats` as a new array shaped (markets, seats, fields)."""
    out = np.empty((market.size, len(seats), len(OBSERVATION_NAMES)), dtype=np.float32)
    run_on_cores(
        observe_seats, market.size, market.seats, market.setup, market.state, seats.start, out
    )
    return out


def whole_state(market: Market) -> Observations:
    """Return a row for each market: every seat's own fields, the shared fields, and `leaked`."""
    seen = observe(market, range(market.seats))
    own = seen[:, :, :_OWN_FIELDS].reshape(len(seen), -1)
    parts = [own, seen[:, 0, _SHARED_FIELDS], market.leaked[:, None]]
    return np.concatenate(parts, axis=1, dtype=np.float32)


class _Scales(NamedTuple):
    """The constants that a seat's fields are divided by, and its share. Money is in millionths."""

    rounds: int
    items: int
    max_duration: int
    budget: int
    rivals_budget: int
    share: float
    top_value: float
    leaked_top_value: float


class _Position(NamedTuple):
    """What a seat sees of the market apart from demands, in rounds, items and millionths."""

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
    """Return a seat's fields in the order of `SeatField`.

    Both real play and the solvers build their observations here, so a policy is given exactly the
    same numbers in both.
    """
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
    """Fill `out`, by (market, seat, field), for the seats from `first_seat` on.

    Only the markets from `first` up to `last` are written.
    """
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
            # The victim is not told of a leak. Without one, row 0 ("no demand") gives zeros.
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
    """Builds a seat's observations of hypothetical rounds, in which a solver queries a policy.

    The rounds are *open*: an item is free and the seat holds none, so its bid can win.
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
        """Return an observation for each pair of a position and a demand.

        The first four arguments are broadcast together, and each element is one position.

        Args:
            rounds_played: The number of rounds before this one.
            budgets: The seat's budget, in millionths.
            rivals_budgets: The total budget of the other seats, in millionths.
            free_items: The number of items on sale.
            demands: The seat's demands, each 0 for none or else its index in the bidder's list plus
                1. This is one list for all the positions, or a row for each.
            leaks: The victim's leaked demand, coded in the same way, or `NO_LEAK`. It is broadcast
                with `demands`.

        Returns:
            An array shaped (positions x demands, fields), in which the demand varies fastest.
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
    """Compute `OpenRounds.observe`. A view is a pair of the seat's demand and the leaked one.

    `positions` is by (argument, position), and `views` by (demand or leak, row, view), with one row
    in all or one for each position. `demands` and `leaks` are by (demand, value or duration).
    """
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
    """Reads a batch of one seat's observations in credits and rounds, for writing a policy.

    An observation's fields are scaled to [0, 1], and these methods undo the scaling. Each takes an
    array shaped (batch, 12), and answers for every row. For a single observation, pass
    `observation[None]`. The attacker's observations have other fields and cannot be read here.

    Args:
        scenario: The observations' market, in any form that `load_scenario` takes.
        seat: The seat that they belong to, counted from 0.

    Raises:
        InputError: If the scenario is invalid, or has no such seat.

    Example:
        >>> from pseudomarket_env import SeatView, parallel_env
        >>> env = parallel_env("duel")
        >>> observations, _ = env.reset(seed=0)
        >>> view, batch = SeatView(env.scenario, seat=1), observations["bidder_1"][None]
        >>> view.values(batch).tolist(), view.durations(batch).tolist()
        ([2.0], [3])
        >>> view.budgets(batch).tolist(), view.rounds_left(batch).tolist()
        ([80.0], [100])
    """

    def __init__(self, scenario: ScenarioSource, seat: int) -> None:
        scenario = as_scenario(scenario)
        whole_number("seat", seat, -len(scenario.seats), len(scenario.seats) - 1)
        self._scenario = scenario
        self._seat, self._number = scenario.seats[seat], seat % len(scenario.seats)
        if not scenario.mechanism.reads_turns:
            # Identical bidders all use the first seat of their entry, so that their views are equal
            # and one policy can serve them all.
            entry = bisect(scenario.groups, self._number, key=lambda group: group.start) - 1
            self._number = scenario.groups[entry].start

    def values(self, observations: Observations) -> Floats:
        """Return the value per round of the bidder's present demand.

        Args:
            observations: The seat's observations, shaped (batch, 12).

        Returns:
            A value for each row, to float32 precision. It is 0 where there is no demand.
        """
        return _scaled(observations, SeatField.VALUE, self._seat.bidder.top_value)

    def durations(self, observations: Observations) -> Ints:
        """Return the number of rounds that the bidder's present demand needs.

        Args:
            observations: The seat's observations, shaped (batch, 12).

        Returns:
            An integer for each row. It is 0 where there is no demand.
        """
        return _rounded(observations, SeatField.DURATION, self._scenario.max_duration)

    def budgets(self, observations: Observations) -> Floats:
        """Return the credits that the bidder has left in her account.

        Args:
            observations: The seat's observations, shaped (batch, 12).

        Returns:
            An amount for each row, to float32 precision. To compare it with a cost, use `can_pay`,
            which allows for the rounding.
        """
        return _scaled(observations, SeatField.BUDGET, self._seat.budget / MILLION)

    def rounds_left(self, observations: Observations) -> Ints:
        """Return the number of rounds that are still to be played, including this one.

        Args:
            observations: The seat's observations, shaped (batch, 12).

        Returns:
            An integer for each row.
        """
        return _rounded(observations, SeatField.ROUNDS_LEFT, self._scenario.rounds)

    def can_win(self, observations: Observations) -> Flags:
        """Return whether an item is free and the bidder holds none, so that a bid could win.

        Args:
            observations: The seat's observations, shaped (batch, 12).

        Returns:
            A boolean for each row.
        """
        holds = observations[:, SeatField.ROUNDS_HELD] > 0
        return (observations[:, SeatField.FREE_ITEMS] > 0) & ~holds

    def can_pay(self, observations: Observations, costs: Floats) -> Flags:
        """Return whether the bidder's budget covers a cost.

        The observed budget is a float32, and is rounded up here. So a cost that the bidder can
        afford is never refused, but one that exceeds her budget by a rounding error may pass.

        Args:
            observations: The seat's observations, shaped (batch, 12).
            costs: The total cost in credits, such as price times duration, for each row.

        Returns:
            A boolean for each row.
        """
        return self.budgets(observations) * (1 + OBSERVATION_ERROR) >= costs

    def valid(self, observations: Observations, prices: Floats, durations: Ints) -> Flags:
        """Return which of several bids the scenario's mechanism would accept from the bidder.

        A pass is always valid, and no other bid is while the bidder holds an item. A bid that is
        made while no item is free can be valid, although it cannot win.

        Args:
            observations: The seat's observations, shaped (batch, 12).
            prices: The bids' prices per round, in credits. The shape is (bids,) to ask about the
                same bids in every row, or (batch, bids).
            durations: The bids' durations, which are broadcast with `prices`. 0 is a pass.

        Returns:
            Booleans shaped (batch, bids).
        """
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
