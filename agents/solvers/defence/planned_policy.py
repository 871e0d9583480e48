"""Plays the policy that `maxmin_planner.py` has planned.

The plan has mixed strategies only on a grid of (rounds left, own credits, rivals' credits). In any
other state, the policy interpolates linearly between the strategies of the surrounding grid points.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.sampling import draw
from pseudomarket_env.agents.solvers.first_price import is_valid
from pseudomarket_env.agents.solvers.state_space import Rules, StateSpace
from pseudomarket_env.arrays import OBSERVATION_ERROR, Floats, Ints, Observations
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.observations import SeatField, SeatView
from pseudomarket_env.policy import Bids


class Plan(NamedTuple):
    """The planned defender's mixed strategies on its grid.

    The first three fields are the grid's axes, each rising. `rounds` counts the rounds left, and
    the budgets are in the price units of `state_space.py`.
    """

    rounds: Ints
    budgets: Ints
    rivals_budgets: Ints
    weights: NDArray[np.uint16]
    """By (rounds left, budget, rivals' budget, kind, option). Options are a pass, then prices."""


class PlannedBidder:
    """The planned defender, which draws a price from its `Plan`.

    It bids for the demand's duration if that is valid. Otherwise it bids for one round, which can
    keep a rival from booking the item. With more rounds left than the plan covers, it scales the
    rounds and both sides' credits down by one factor, since that leaves the game nearly the same.
    """

    def __init__(self, game: StateSpace, plan: Plan) -> None:
        self.game, self.plan = game, plan
        self._view = SeatView(game.scenario, 0)

    def __deepcopy__(self, memo: object) -> "PlannedBidder":
        """The table is large, and never changes."""
        return self

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        return self.game.actions.bids(draw(self.probabilities(observations), rng))

    def probabilities(self, observations: Observations) -> Floats:
        game, seen = self.game, np.ascontiguousarray(observations, dtype=np.float32)
        # This call is only a check. It raises if the observations are not those of a seat.
        self._view.durations(seen[:1])
        units = np.divide(game.endowments, game.unit) * (1 + OBSERVATION_ERROR)
        return _blend(game.rules, self.plan, game.scenario.rounds, units, seen, game.kinds.of(seen))


@compiled
def between(levels: Ints, amount: float) -> tuple[int, float]:
    """Return the index of the level at or below `amount`, and the weight of the next level.

    The weight is for linear interpolation. An amount outside the levels is clamped to the nearest
    end.
    """
    if amount <= levels[0] or amount >= levels[-1]:
        return (0 if amount <= levels[0] else len(levels) - 1), 0.0
    low = int(np.searchsorted(levels, amount, side="right")) - 1
    return low, (amount - levels[low]) / (levels[low + 1] - levels[low])


@compiled
def _blend(
    rules: Rules, plan: Plan, rounds: int, units: Floats, seen: Observations, kinds: Ints
) -> Floats:
    """Return the action probabilities by (row, action). A price beyond the budget becomes a pass.

    `seen` is by (row, field) and `kinds` by row. `units` holds the two sides' opening budgets.
    """
    prices, weights, longest = rules.prices, plan.weights, rules.longest
    out, mix = np.zeros((len(seen), 1 + len(prices) * longest)), np.empty(len(prices) + 1)
    for row in range(len(seen)):
        kind, out[row, 0] = kinds[row], 1.0
        held, free = seen[row, SeatField.ROUNDS_HELD.value], seen[row, SeatField.FREE_ITEMS.value]
        if held > 0 or free <= 0:
            continue
        left = max(np.rint(np.float64(seen[row, SeatField.ROUNDS_LEFT.value]) * rounds), 1.0)
        budget = np.floor(seen[row, SeatField.BUDGET.value] * units[0])
        rivals = np.floor(seen[row, SeatField.RIVALS_BUDGET.value] * units[1])
        scale = min(1.0, plan.rounds[-1] / left)
        time, later = between(plan.rounds, left)
        own, richer = between(plan.budgets, budget * scale)
        other, stronger = between(plan.rivals_budgets, rivals * scale)
        mix[:] = 0.0
        for i in range(1 + (later > 0)):
            for j in range(1 + (richer > 0)):
                for k in range(1 + (stronger > 0)):
                    part = abs(1 - i - later) * abs(1 - j - richer) * abs(1 - k - stronger)
                    for option in range(len(mix)):
                        mix[option] += part * weights[time + i, own + j, other + k, kind, option]
        wanted, total = max(rules.durations[kind], 1), mix.sum()
        for level, price in enumerate(prices):
            if price <= budget:
                duration = wanted if is_valid(price, wanted, int(budget), rules.reserve) else 1
                out[row, level * longest + duration] = mix[1 + level] / total
            else:
                mix[0] += mix[1 + level]
        out[row, 0] = mix[0] / total
    return out
