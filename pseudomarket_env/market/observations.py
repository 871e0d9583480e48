"""What a seat sees, scaled to [0, 1], and the way back to credits and rounds."""

from enum import IntEnum

import numpy as np

from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints, Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.state import Setup, State
from pseudomarket_env.market.threads import run_on_cores
from pseudomarket_env.scenarios.credits import MILLION, millionths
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


@compiled
def observe_seats(
    setup: Setup, state: State, first_seat: int, out: Observations, first: int, last: int
) -> None:
    """Fill `out` with the observations of the seats from `first_seat` on."""
    rounds_played, leaked, demands = state.rounds_played, state.leaked, state.demands
    budgets, held = state.budgets, state.held
    rounds, items, max_duration = setup.rounds, setup.items, setup.max_duration
    endowments, top_values = setup.endowments, setup.top_values
    all_endowments = endowments.sum()
    for market in range(first, last):
        free, soonest, all_budgets = items, max_duration, 0
        for seat in range(len(endowments)):
            all_budgets += budgets[market, seat]
            if held[market, seat] > 0:
                free -= 1
                soonest = min(soonest, held[market, seat])
        for row in range(out.shape[1]):
            seat = first_seat + row
            demand, budget = demands[market, seat], budgets[market, seat]
            sees_leak = leaked[market] and seat > 0
            leak = demands[market, 0] * sees_leak
            rivals_endowment = max(all_endowments - endowments[seat], 1)
            out[market, row, SeatField.VALUE.value] = setup.values[demand] / top_values[seat]
            out[market, row, SeatField.DURATION.value] = setup.durations[demand] / max_duration
            out[market, row, SeatField.BUDGET.value] = budget / max(endowments[seat], 1)
            out[market, row, SeatField.SHARE.value] = setup.shares[seat]
            out[market, row, SeatField.ROUNDS_HELD.value] = held[market, seat] / max_duration
            out[market, row, SeatField.FREE_ITEMS.value] = free / items
            out[market, row, SeatField.ROUNDS_UNTIL_FREE.value] = (
                0.0 if free > 0 else soonest / max_duration
            )
            out[market, row, SeatField.ROUNDS_LEFT.value] = (
                rounds - rounds_played[market]
            ) / rounds
            out[market, row, SeatField.RIVALS_BUDGET.value] = (
                all_budgets - budget
            ) / rivals_endowment
            out[market, row, SeatField.LEAKED.value] = 1.0 if sees_leak else 0.0
            out[market, row, SeatField.LEAKED_VALUE.value] = setup.values[leak] / top_values[0]
            out[market, row, SeatField.LEAKED_DURATION.value] = setup.durations[leak] / max_duration


class SeatView:
    """Reads a batch of one seat's observations in the scenario's own units."""

    def __init__(self, scenario: Scenario, seat: int) -> None:
        self._scenario = scenario
        self._seat = scenario.seats[seat]

    def values(self, observations: Observations) -> Floats:
        """The value per round of her demand, to float32 precision. 0 without a demand."""
        return _scaled(observations, SeatField.VALUE, self._seat.bidder.top_value)

    def durations(self, observations: Observations) -> Ints:
        """The duration of her demand. 0 without a demand."""
        return _rounded(observations, SeatField.DURATION, self._scenario.max_duration)

    def budgets(self, observations: Observations) -> Floats:
        """Her credits, to float32 precision."""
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
        return self._most(observations) >= costs

    def valid(self, observations: Observations, prices: Floats, durations: Ints) -> Flags:
        """Which of several bids she could place, shaped (batch, bids). A pass is always valid."""
        reserve = millionths(self._scenario.reserve) / MILLION
        able = self._most(observations)[:, None] >= prices * durations
        able &= (observations[:, SeatField.ROUNDS_HELD, None] == 0) & (
            (durations == 1) | (prices >= reserve)
        )
        valid: Flags = able | (durations == 0)
        return valid

    def _most(self, observations: Observations) -> Floats:
        return self.budgets(observations) * (1 + OBSERVATION_ERROR)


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
