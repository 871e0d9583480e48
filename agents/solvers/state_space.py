"""The states of a first-price market with one item, for `defence/` and `equilibrium.py`.

While the item is booked no bid matters, so a booking of d rounds moves the game straight on by d
rounds. A state is therefore (round, the victim's spending, the rivals' spending). On the price
grid, spending is a whole number of *units*, where a unit is the greatest common divisor of the
prices. Within a round, a state's index is::

    victim's spending * (rivals' budget + 1) + rivals' spending

The rivals' credits are pooled. That is exact for one rival, and can only help several, so a ratio
that a policy guarantees here is also guaranteed in the real market.
"""

from typing import NamedTuple

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.solvers.first_price import is_valid
from pseudomarket_env.agents.solvers.robust.bounds import as_ratio, check_drawn
from pseudomarket_env.arrays import OBSERVATION_ERROR, Floats, Ints
from pseudomarket_env.errors import InputError, UnavailableError
from pseudomarket_env.market.actions import DiscreteActions, price_unit
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.model import Scenario


class Rules(NamedTuple):
    """The game in the form that the kernels take, with money in units."""

    prices: Ints
    reserve: int
    longest: int
    budget: int
    rivals_budget: int
    leak: float
    durations: Ints
    """By kind of the victim's demand, as are `worths` and the probabilities `chances`."""
    worths: Floats
    chances: Floats


class StateSpace:
    """Numbers a scenario's states, and finds the state that an observation shows."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.items > 1:
            raise UnavailableError("it is computed for markets with one item")
        try:
            self.actions = DiscreteActions(scenario)
        except InputError:
            raise UnavailableError("the price grid is too fine") from None
        self.scenario, self.kinds = scenario, DemandKinds(scenario, 0)
        self.unit = price_unit(self.actions.grid)
        self.endowments = (scenario.seats[0].budget, scenario.rivals_budget())
        self.rules = Rules(
            prices=self.actions.grid // self.unit,
            reserve=millionths(scenario.reserve) // self.unit,
            longest=scenario.max_duration,
            budget=self.endowments[0] // self.unit,
            rivals_budget=self.endowments[1] // self.unit,
            leak=scenario.leak,
            durations=self.kinds.durations,
            worths=self.kinds.worths,
            chances=self.kinds.probabilities,
        )
        self.shape = (self.rules.budget + 1, self.rules.rivals_budget + 1)
        self.per_round = self.shape[0] * self.shape[1]
        self.states = max(scenario.rounds, scenario.max_duration) * self.per_round
        """The number of states. Values are kept for the longest booking, even past the horizon."""

    def check_independent(self) -> None:
        """Raise `UnavailableError` unless the victim's demands are drawn anew in each round."""
        check_drawn(self.scenario)
        if self.scenario.seats[0].bidder.persistence > 0:
            raise UnavailableError("with bursty demand, the outcome depends on the whole history")

    def scaled_rules(self) -> tuple[Rules, float]:
        """Return the rules with every worth divided by the largest, and that divisor.

        The simplex method's tolerances are absolute, so utilities must not be on an arbitrary
        scale.
        """
        scale = float(self.rules.worths.max()) or 1.0
        return self.rules._replace(worths=self.rules.worths / scale), scale

    def new_values(self) -> Floats:
        """Return zeros for the victim's future utility, by (layer, her spending, the rivals')."""
        return np.zeros((self.rules.longest + 1, *self.shape))

    def as_ratio(self, utility: float) -> float:
        return as_ratio(self.scenario, float(utility))

    def locate(self, time: Floats, victim_left: Floats, rivals_left: Floats) -> tuple[Ints, Ints]:
        """Return the round and the state, from the fractions left of the rounds and of each budget.

        After bids off the grid, a side is placed by the whole units that it has left. A budget may
        have a remainder below one unit, and a rival who spends only that is as strong as before.
        """
        rounds = self.scenario.rounds
        spent = []
        for left, endowment, size in zip(
            (victim_left, rivals_left), self.endowments, self.shape, strict=True
        ):
            whole = endowment / self.unit
            units, error = (1 - left) * whole, OBSERVATION_ERROR * whole
            on_grid = np.abs(units - np.rint(units)) <= error
            gone = np.where(on_grid, np.rint(units), size - 1 - np.floor(left * whole + error))
            spent.append(gone.astype(np.int64).clip(0, size - 1))
        round_ = np.rint((1 - time) * rounds).astype(np.int64).clip(0, rounds - 1)
        return round_, spent[0] * self.shape[1] + spent[1]


@compiled
def rivals_options(
    rules: Rules,
    values: Floats,
    round_: int,
    spent: int,
    paid: int,
    outcomes: Floats,
    lengths: Ints,
) -> int:
    """Write the victim's future utility if the rivals win at each price, for their best duration.

    `values` is by (layer, victim's spending, rivals' spending), and `spent` and `paid` are those
    two amounts now. The outputs `outcomes` and `lengths` are the utility and the duration by
    option, where option 0 is the pass and option `1 + p` is price level p.

    Returns:
        How many options the rivals can afford.
    """
    layers, left = len(values), rules.rivals_budget - paid
    outcomes[0], lengths[0] = values[(round_ + 1) % layers, spent, paid], 0
    for level, price in enumerate(rules.prices):
        if price > left:
            return level + 1
        outcomes[level + 1] = np.inf
        for duration in range(1, rules.longest + 1):
            if not is_valid(price, duration, left, rules.reserve):
                break
            after = values[(round_ + duration) % layers, spent, paid + price * duration]
            if after < outcomes[level + 1]:
                outcomes[level + 1], lengths[level + 1] = after, duration
    return len(rules.prices) + 1
