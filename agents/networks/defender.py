"""How a learned defender sees the market and bids: she picks only a price.

Her duration is always her demand's, or one round without one. A longer booking only costs more,
and a shorter one gains nothing.
"""

from typing import TYPE_CHECKING

import numpy as np

from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints, Observations
from pseudomarket_env.envs.attack_observations import largest_cost
from pseudomarket_env.market.actions import DiscreteActions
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

_LAST = 5
"""The three `last_` features magnify about this many of the last rounds, or top prices."""


class PriceChoice:
    """Turns a seat's observations into features in [-1, 1], and options into bids.

    Option 0 is a pass, and option `1 + p` bids the grid's price `p`.
    """

    def __init__(self, scenario: Scenario, seat: int) -> None:
        self.actions, self._view = DiscreteActions(scenario), SeatView(scenario, seat)
        self.prices = np.append(0, self.actions.grid) / MILLION
        self._reserve = millionths(scenario.reserve) / MILLION
        self._largest_cost = largest_cost(scenario, seat) / MILLION
        place = scenario.seats[seat]
        worths = [demand.value * demand.duration for demand in place.bidder.demand]
        self._worth_scale = (
            place.bidder.top_value * scenario.max_duration / (max([0, *worths]) or 1)
        )
        others = sum(each.budget for each in scenario.seats) - place.budget
        top_price = millionths(scenario.max_price)
        wholes = [scenario.rounds, place.budget / top_price, others / top_price]
        self._zooms = np.array(wholes, dtype=np.float32)[:, None] / _LAST

    def features(self, observations: Observations) -> Observations:
        seen = observations.T
        value, duration = seen[SeatField.VALUE], seen[SeatField.DURATION]
        left = seen[[SeatField.ROUNDS_LEFT, SeatField.BUDGET, SeatField.RIVALS_BUDGET]]
        rows = [
            [value, duration, value * duration * self._worth_scale, value > 0],
            [self._view.can_win(observations)],
            [np.maximum(seen[SeatField.ROUNDS_HELD], seen[SeatField.ROUNDS_UNTIL_FREE])],
            [seen[SeatField.FREE_ITEMS]],
            2 * left - 1,
            (left[1:] - left[0]) / np.maximum(left[1:] + left[0], 1e-12),
            1 / (1 + left * self._zooms),
            [self._view.budgets(observations) * (1 + OBSERVATION_ERROR) / self._largest_cost % 1],
        ]
        return np.ascontiguousarray(np.concatenate(rows).T, dtype=np.float32)

    def masks(self, observations: Observations) -> Flags:
        """The pass, and while she can win each price that the rules allow her."""
        durations = self._durations(observations)[:, None]
        affordable = self._view.can_pay(observations, (self.prices * durations).T).T
        masks: Flags = affordable & self._view.can_win(observations)[:, None]
        masks &= (durations == 1) | (self.prices >= self._reserve)
        masks[:, 0] = True
        return masks

    def seat_actions(self, observations: Observations, options: Ints) -> Ints:
        """The seat's discrete actions for `options`, shaped (batch, any)."""
        durations = self._durations(observations)[:, None] * (options > 0)
        return self.actions.indices(options - 1, durations)

    def _durations(self, observations: Observations) -> Ints:
        return np.maximum(self._view.durations(observations), 1)


class Defender:
    """A network that chooses among the options of `PriceChoice`."""

    def __init__(self, actor: "DiscreteActor", scenario: Scenario, seat: int = 0) -> None:
        self._actor, self._choice = actor, PriceChoice(scenario, seat)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        choice = self._choice
        options = self._actor.choose(choice.features(observations), choice.masks(observations), rng)
        return choice.actions.bids(choice.seat_actions(observations, options[:, None])[:, 0])

    def probabilities(self, observations: Observations) -> Floats:
        choice = self._choice
        own = self._actor.probabilities(choice.features(observations), choice.masks(observations))
        chances = np.zeros((len(observations), len(choice.actions)))
        columns = choice.seat_actions(observations, np.arange(own.shape[1]))
        np.put_along_axis(chances, columns, own, axis=1)
        return chances
