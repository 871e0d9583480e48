"""A policy that blends the mixes of prices which were planned for the nearest states."""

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
    """Her mixes at some levels of what is left. Levels rise, and money is in whole units."""

    rounds: Ints
    budgets: Ints
    rivals_budgets: Ints
    weights: NDArray[np.uint16]
    """By those three, her kind of demand, and her option: a pass, then each price."""


class PlannedBidder:
    """Bids for her demand's duration if she can, and else for one round, to forestall a booking.

    Before the plan's first round she scales the state down: with twice the rounds and twice the
    credits on both sides, the game is nearly the same.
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
        self._view.durations(seen[:1])  # which refuses another side's observations
        units = np.divide(game.endowments, game.unit) * (1 + OBSERVATION_ERROR)
        return _blend(game.rules, self.plan, game.scenario.rounds, units, seen, game.kinds.of(seen))


@compiled
def between(levels: Ints, amount: float) -> tuple[int, float]:
    """The level at or below `amount`, and how far it is from there to the next. Ends hold."""
    if amount <= levels[0] or amount >= levels[-1]:
        return (0 if amount <= levels[0] else len(levels) - 1), 0.0
    low = int(np.searchsorted(levels, amount, side="right")) - 1
    return low, (amount - levels[low]) / (levels[low + 1] - levels[low])


@compiled
def _blend(
    rules: Rules, plan: Plan, rounds: int, units: Floats, seen: Observations, kinds: Ints
) -> Floats:
    """The chance of each discrete action. That of a bid which she cannot place goes to the pass."""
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
