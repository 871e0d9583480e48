"""What a seat sees, scaled to [0, 1], and the way back to credits and rounds."""

from enum import IntEnum

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Ints, Observations
from pseudomarket_env.compiled import compiled
from pseudomarket_env.credits import MILLION, millionths
from pseudomarket_env.errors import InputError
from pseudomarket_env.market import Market
from pseudomarket_env.scenario import Scenario


class Seen(IntEnum):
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


OBSERVATION_NAMES = tuple(field.name.lower() for field in Seen)

# Fields before this one belong to the seat; `state` lists them for every seat.
_OWN_FIELDS = Seen.FREE_ITEMS
_SHARED_FIELDS = [Seen.FREE_ITEMS, Seen.ROUNDS_UNTIL_FREE, Seen.ROUNDS_LEFT]


class Observer:
    """Makes the observations of a market's seats."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._top_values = np.array([seat.bidder.top_value for seat in market.scenario.seats])
        self._shares = np.array([seat.share for seat in market.scenario.seats])

    def observe(self, seats: range) -> Observations:
        """A new array shaped (markets, seats, fields)."""
        market, scenario = self._market, self._market.scenario
        out = np.empty((market.size, len(seats), len(OBSERVATION_NAMES)), dtype=np.float32)
        _observe(
            scenario.rounds,
            scenario.items,
            scenario.max_duration,
            self._top_values,
            self._shares,
            market.endowments,
            market.table.values,
            market.table.durations,
            market.rounds_played,
            market.leaked,
            market.demands,
            market.budgets,
            market.held,
            seats.start,
            out,
        )
        return out

    def state(self) -> Observations:
        """The whole of each market: every seat's own fields, the shared fields, and `leaked`."""
        seen = self.observe(range(len(self._shares)))
        own = seen[:, :, :_OWN_FIELDS].reshape(len(seen), -1)
        parts = [own, seen[:, 0, _SHARED_FIELDS], self._market.leaked[:, None]]
        return np.concatenate(parts, axis=1, dtype=np.float32)


@compiled
def _observe(
    rounds: int,
    items: int,
    max_duration: int,
    top_values: Floats,
    shares: Floats,
    endowments: Ints,
    demand_values: Floats,
    demand_durations: Ints,
    rounds_played: Ints,
    leaked: Flags,
    demands: Ints,
    budgets: Ints,
    held: Ints,
    first_seat: int,
    out: Observations,
) -> None:
    all_endowments = endowments.sum()
    for market in range(len(out)):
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
            fields = (  # in the order of Seen
                demand_values[demand] / top_values[seat],
                demand_durations[demand] / max_duration,
                budget / max(endowments[seat], 1),
                shares[seat],
                held[market, seat] / max_duration,
                free / items,
                0.0 if free > 0 else soonest / max_duration,
                (rounds - rounds_played[market]) / rounds,
                (all_budgets - budget) / max(all_endowments - endowments[seat], 1),
                1.0 if sees_leak else 0.0,
                demand_values[leak] / top_values[0],
                demand_durations[leak] / max_duration,
            )
            for field in range(len(fields)):
                out[market, row, field] = fields[field]


class SeatView:
    """Reads a batch of one seat's observations in the scenario's own units."""

    def __init__(self, scenario: Scenario, seat: int) -> None:
        self._scenario = scenario
        self._seat = scenario.seats[seat]

    def values(self, observations: Observations) -> Floats:
        """The value per round of her demand, to float32 precision. 0 without a demand."""
        return _scaled(observations, Seen.VALUE, self._seat.bidder.top_value)

    def durations(self, observations: Observations) -> Ints:
        """The duration of her demand. 0 without a demand."""
        return _rounded(observations, Seen.DURATION, self._scenario.max_duration)

    def budgets(self, observations: Observations) -> Floats:
        """Her credits, to float32 precision."""
        return _scaled(observations, Seen.BUDGET, self._seat.budget / MILLION)

    def rounds_left(self, observations: Observations) -> Ints:
        """The rounds still to play, this one included."""
        return _rounded(observations, Seen.ROUNDS_LEFT, self._scenario.rounds)

    def can_win(self, observations: Observations) -> Flags:
        """Whether an item is free and she holds none."""
        holds = observations[:, Seen.ROUNDS_HELD] > 0
        return (observations[:, Seen.FREE_ITEMS] > 0) & ~holds

    def can_pay(self, observations: Observations, costs: Floats) -> Flags:
        """Whether her budget covers `costs`. Float32 rounding never hides a bid she can afford."""
        return self._most(observations) >= costs

    def valid(self, observations: Observations, prices: Floats, durations: Ints) -> Flags:
        """Which of several bids she could place, shaped (batch, bids). A pass is always valid."""
        reserve = millionths(self._scenario.reserve) / MILLION
        able = self._most(observations)[:, None] >= prices * durations
        able &= (observations[:, Seen.ROUNDS_HELD, None] == 0) & (
            (durations == 1) | (prices >= reserve)
        )
        valid: Flags = able | (durations == 0)
        return valid

    def _most(self, observations: Observations) -> Floats:
        return self.budgets(observations) * (1 + 2.0**-23)


def _scaled(observations: Observations, field: Seen, scale: float) -> Floats:
    if observations.shape[1:] != (len(Seen),):
        raise InputError(
            f"A seat's observations are shaped (batch, {len(Seen)}), not {observations.shape}. "
            "A policy that runs all the rivals gets the attacker's observations instead."
        )
    return observations[:, field].astype(np.float64) * scale


def _rounded(observations: Observations, field: Seen, scale: int) -> Ints:
    return np.rint(_scaled(observations, field, scale)).astype(np.int64)
