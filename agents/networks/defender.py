"""The inputs and the actions of a learned defender, the network of `defend --method ppo`.

The network picks only a price. The duration is always that of the bidder's demand, or one round if
she has none. A longer booking would cost more for the same gain, and a shorter one would gain
nothing.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints, Observations
from pseudomarket_env.envs.attack_observations import largest_cost
from pseudomarket_env.market.actions import DiscreteActions, distinct_prices
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.observations import SeatField, SeatView
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.model import Scenario

if TYPE_CHECKING:
    from pseudomarket_env.agents.networks.actors import DiscreteActor

FEATURE_NAMES = (
    "value",
    "duration",
    "worth",
    "has_demand",
    "can_win",
    "wait",
    "free_items",
    "rounds_left",
    "budget",
    "rivals_budget",
    "pace",
    "rivals_pace",
    "last_rounds",
    "last_credits",
    "rivals_last_credits",
    "change",
)
"""The network's inputs, in order.

`worth` is value x duration, over the highest among the bidder's demands. `wait` is how long it is
until she can win. A `pace` is above 0 if more is left of that side's credits than of the rounds.
The `last_` features rise towards 1 as the rounds or the credits run out. `change` is her budget
modulo the cost of her most valuable demand, as a fraction of that cost.
"""

_LAST = 5
"""A `last_` feature is 1/2 with this many rounds left, or credits for this many top prices."""


class _Seat(NamedTuple):
    """The constants of a seat from which its features are computed. Money is in credits."""

    budget: float
    largest_cost: float
    longest: int
    worth_scale: np.float32
    zooms: Observations


class PriceChoice:
    """Turns a seat's observations into features in [-1, 1], and options into bids.

    Option 0 is a pass, and option `1 + p` bids the grid's price `p`.
    """

    def __init__(self, scenario: Scenario, seat: int) -> None:
        self.actions, self._view = DiscreteActions(scenario), SeatView(scenario, seat)
        self.prices, place = np.append(0, self.actions.grid) / MILLION, scenario.seats[seat]
        worth = max((demand.value * demand.duration for demand in place.bidder.demand), default=0)
        self._distinct = np.append(True, distinct_prices(scenario, self.actions.grid))
        top_price = millionths(scenario.max_price)
        wholes = [
            scenario.rounds,
            place.budget / top_price,
            scenario.rivals_budget(seat) / top_price,
        ]
        self._seat = _Seat(
            budget=place.budget / MILLION,
            largest_cost=largest_cost(scenario, seat) / MILLION,
            longest=scenario.max_duration,
            worth_scale=np.float32(place.bidder.top_value * scenario.max_duration / (worth or 1)),
            zooms=np.divide(wholes, _LAST, dtype=np.float32),
        )

    def features(self, observations: Observations) -> Observations:
        """Return the network's inputs by (row, feature), in the order of `FEATURE_NAMES`."""
        # This call is only a check. It raises if the observations are not those of a seat.
        self._view.durations(observations[:1])
        return _features(self._seat, np.ascontiguousarray(observations, dtype=np.float32))

    def masks(self, observations: Observations) -> Flags:
        """Return which options are allowed, by (row, option).

        The pass always is. A price is allowed if an item is free and the bid is valid. Under a
        mechanism that ignores prices, only the reserve is offered.
        """
        durations = self._durations(observations)[:, None]
        masks = self._view.valid(observations, self.prices, durations)
        masks &= self._distinct & (observations[:, SeatField.FREE_ITEMS, None] > 0)
        masks[:, 0] = True
        return masks

    def seat_actions(self, observations: Observations, options: Ints) -> Ints:
        """Return the seat's discrete action for each row's option."""
        return self.actions.indices(options - 1, self._durations(observations) * (options > 0))

    def seat_chances(self, observations: Observations, chances: Floats) -> Floats:
        """Convert probabilities by (row, option) to probabilities by (row, discrete action)."""
        return _by_action(self._seat.longest, self._durations(observations), chances)

    def _durations(self, observations: Observations) -> Ints:
        return np.maximum(self._view.durations(observations), 1)


@compiled
def _features(seat: _Seat, seen: Observations) -> Observations:
    """Return the features by (row, feature), from the observations `seen` by (row, field)."""
    out, one, zooms = np.empty((len(seen), 16), np.float32), np.float32(1), seat.zooms
    for row in range(len(seen)):
        value, duration = seen[row, SeatField.VALUE.value], seen[row, SeatField.DURATION.value]
        held, free = seen[row, SeatField.ROUNDS_HELD.value], seen[row, SeatField.FREE_ITEMS.value]
        left = (
            seen[row, SeatField.ROUNDS_LEFT.value],
            seen[row, SeatField.BUDGET.value],
            seen[row, SeatField.RIVALS_BUDGET.value],
        )
        out[row, 0], out[row, 1], out[row, 2] = value, duration, value * duration * seat.worth_scale
        out[row, 3], out[row, 4] = value > 0, free > 0 and held <= 0
        out[row, 5], out[row, 6] = max(held, seen[row, SeatField.ROUNDS_UNTIL_FREE.value]), free
        for part in range(3):
            out[row, 7 + part] = left[part] + left[part] - one
            out[row, 12 + part] = one / (one + left[part] * zooms[part])
        for part in range(1, 3):
            out[row, 9 + part] = (left[part] - left[0]) / max(
                left[part] + left[0], np.float32(1e-12)
            )
        costs = left[1] * seat.budget * (1 + OBSERVATION_ERROR) / seat.largest_cost
        out[row, 15] = costs - np.floor(costs)
    return out


@compiled
def _by_action(longest: int, durations: Ints, chances: Floats) -> Floats:
    """Move each price's probability to the action that bids it for the row's duration.

    `durations` is by row, `chances` by (row, option), and the result by (row, action).
    """
    out = np.zeros((len(chances), 1 + (chances.shape[1] - 1) * longest))
    for row in range(len(chances)):
        out[row, 0] = chances[row, 0]
        for level in range(chances.shape[1] - 1):
            out[row, level * longest + min(durations[row], longest)] = chances[row, 1 + level]
    return out


class Defender:
    """The policy of a network that chooses among the options of `PriceChoice`."""

    notes: tuple[str, ...] = ()

    def __init__(self, actor: "DiscreteActor", scenario: Scenario, seat: int = 0) -> None:
        self._actor, self._choice = actor, PriceChoice(scenario, seat)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        choice = self._choice
        options = self._actor.choose(choice.features(observations), choice.masks(observations), rng)
        return choice.actions.bids(choice.seat_actions(observations, options))

    def probabilities(self, observations: Observations) -> Floats:
        choice = self._choice
        own = self._actor.probabilities(choice.features(observations), choice.masks(observations))
        return choice.seat_chances(observations, own)
