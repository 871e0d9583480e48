"""The policy with the best worst case in a one-item first-price auction (`defend --method solve`).

**State.** The round t, and the units x and y that the victim and the pooled rivals have spent (see
`state_space.py`).

**Recurrence.** V(t, x, y) is the victim's future utility when both sides play optimally and she
loses ties. It is 0 after the last round. The duration of a bid has no effect on who wins, so each
side takes its best valid duration d for each price p. For a demand of kind k::

    victim_values[k, p] = max_d (gain(k, d) + V(t + d, x + p d, y))      if she wins at p
    rival_values[p]     = min_d V(t + d, x, y + p d)                     if the rivals win at p
    both, for a pass    = V(t + 1, x, y)

The gain is the demand's worth if d covers it, and otherwise 0. V(t, x, y) is the value of the
zero-sum game in which both sides choose a price at once, which `stage_game.py` solves.

**Why the result is a pair of bounds.** The victim's mixed strategies are rounded for storage, and
the V that is kept is what the rounded ones get against the rivals' best reply. So the stored policy
guarantees `lower`, even where the simplex method has failed. In each state the game's value is at
most what her best reply gets against the rivals' strategies. An error in one round's values moves
earlier ones by no more than its own size. So adding each round's widest gap between those two
numbers gives `upper`, which no policy on the price grid can exceed against pooled rivals.

Other mechanisms go to `matrix_games.py`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pseudomarket_env.agents.solvers.defence.matrix_games import mixed_game, solve_mixes
from pseudomarket_env.agents.solvers.defence.mixed_policy import MixedBidder
from pseudomarket_env.agents.solvers.defence.stage_game import (
    OPERATIONS_PER_CELL,
    conceded,
    guaranteed,
    new_scratch,
    solve_stage,
    tableau_cells,
)
from pseudomarket_env.agents.solvers.defence.table_policy import (
    BYTES_PER_ENTRY,
    FULL_WEIGHT,
    SolvedBidder,
    Table,
    table_shape,
)
from pseudomarket_env.agents.solvers.first_price import is_valid
from pseudomarket_env.agents.solvers.state_space import Rules, StateSpace, rivals_options
from pseudomarket_env.agents.solvers.work import Work
from pseudomarket_env.arrays import Floats
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.scenarios.model import Scenario


@dataclass(frozen=True)
class MaxMin:
    """A solved policy, with bounds on the best worst case.

    Attributes:
        policy: The policy for the first seat.
        lower: The ratio that it guarantees.
        upper: A ratio that no policy on the price grid can beat, if the rivals pool their credits.
    """

    policy: SolvedBidder | MixedBidder
    lower: float
    upper: float


def check_solvable(scenario: Scenario, max_states: int) -> None:
    """Raise an `UnavailableError` that says why the game cannot be solved, if it cannot."""
    (_solvable_game if scenario.mechanism.is_default else mixed_game)(scenario, max_states)


def _solvable_game(scenario: Scenario, max_states: int) -> StateSpace:
    game = StateSpace(scenario)
    game.check_independent()
    if scenario.max_duration > FULL_WEIGHT:
        raise UnavailableError(f"its table holds bookings of up to {FULL_WEIGHT:,} rounds")
    Work(
        states=game.states,
        chances=len(game.kinds) * len(game.actions),
        operations=game.states * tableau_cells(game.rules) * OPERATIONS_PER_CELL,
        memory=math.prod(table_shape(game)) * BYTES_PER_ENTRY,
    ).require(max_states)
    return game


def solve_maxmin(
    scenario: Scenario,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> MaxMin:
    """Return the first seat's policy with the best worst case, when that bidder loses all ties."""
    if not scenario.mechanism.is_default:
        return MaxMin(*solve_mixes(scenario, max_states, advance))
    game = _solvable_game(scenario, max_states)
    weights, durations = np.zeros((2, *table_shape(game)), dtype=np.uint16)
    rules, scale = game.scaled_rules()
    values, slack = game.new_values(), 0.0
    for round_ in reversed(range(scenario.rounds)):
        slack += _solve_round(rules, round_, values, weights[round_], durations[round_])
        advance(1 - round_ / scenario.rounds)
    lower = values[0, 0, 0]
    return MaxMin(
        SolvedBidder(game, weights, durations),
        game.as_ratio(scale * lower),
        game.as_ratio(scale * (lower + slack)),
    )


@compiled
def _solve_round(
    rules: Rules, round_: int, values: Floats, weights: Table, durations: Table
) -> float:
    """Solve each state of a round, and return the widest gap between the two sides' bounds.

    `values` is by (layer, victim's spending, rivals' spending). The outputs `weights` and
    `durations` are by (state, kind, option), where option 0 is the pass and `1 + p` is price level
    p.
    """
    kinds, options = weights.shape[1:]
    victim_values, rival_values = np.empty((kinds, options)), np.empty(options)
    lengths = np.zeros(options, dtype=np.int64)
    scratch, widest = new_scratch(rules), 0.0
    for state in range(len(weights)):
        spent, paid = divmod(state, values.shape[2])
        rival_count = rivals_options(rules, values, round_, spent, paid, rival_values, lengths)
        count = _victim_options(rules, values, round_, spent, paid, victim_values, durations[state])
        own, rivals = victim_values[:, :count], rival_values[:rival_count]
        mixes = solve_stage(rules, own, rivals, scratch, FULL_WEIGHT, weights[state])
        lower = guaranteed(rules, own, rivals, weights[state])
        upper = conceded(rules, own, rivals, mixes)
        values[round_ % len(values), spent, paid] = lower
        widest = max(widest, upper - lower)
    return widest


@compiled
def _victim_options(
    rules: Rules,
    values: Floats,
    round_: int,
    spent: int,
    paid: int,
    outcomes: Floats,
    lengths: Table,
) -> int:
    """Write the victim's utility if she wins at each price, for her best duration.

    This mirrors `rivals_options`, but `outcomes` and `lengths` are by (kind, option).

    Returns:
        How many options the victim can afford.
    """
    layers, left = len(values), rules.budget - spent
    outcomes[:, 0] = values[(round_ + 1) % layers, spent, paid]
    for level, price in enumerate(rules.prices):
        if price > left:
            return level + 1
        outcomes[:, level + 1] = -np.inf
        for duration in range(1, rules.longest + 1):
            if not is_valid(price, duration, left, rules.reserve):
                break
            after = values[(round_ + duration) % layers, spent + price * duration, paid]
            for kind in range(len(outcomes)):
                utility = after + (duration >= rules.durations[kind]) * rules.worths[kind]
                if utility > outcomes[kind, level + 1]:
                    outcomes[kind, level + 1], lengths[kind, level + 1] = utility, duration
    return len(rules.prices) + 1
