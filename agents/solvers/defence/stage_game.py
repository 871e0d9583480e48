"""The zero-sum game of one round in one state, for `maxmin.py` and `maxmin_planner.py`.

Each side's *options* are a pass, which is option 0, and then the prices in rising order. The caller
has chosen a duration for each, and gives the victim's utility, now and later, if that option wins.
She loses ties, so with a demand of kind k, her option i against the rivals' option j gets::

    payoff[k, i, j] = victim_values[k, i] if i > j, else rival_values[j]

The victim knows k, which has probability q(k). The rivals see it with probability `leak`, so they
have a mixed strategy y for rounds in which they see nothing, and one y_k for each kind. They solve
the linear program::

    minimise    sum_k q(k) u_k
    subject to  u_k >= sum_j payoff[k, i, j] * ((1 - leak) y[j] + leak y_k[j])   for all k and i

Here u_k is the most that the victim can get with kind k. The dual variables of the constraints,
normalised for each k, are her mixed strategies. Whatever strategies come out, `guaranteed` is a
lower bound on the game's value and `conceded` is an upper bound. At the optimum they are equal.

In every kernel, `victim_values` and `weights` are by (kind, option), and `rival_values` by option.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.solvers.defence.simplex import maximise
from pseudomarket_env.agents.solvers.state_space import Rules
from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.compiling import compiled

OPERATIONS_PER_CELL = 2
"""What solving a program costs for each of its `tableau_cells`, as `Work` counts it."""


class Scratch(NamedTuple):
    """Buffers that are large enough for the linear program of any state."""

    cells: Floats
    labels: Ints
    solution: Floats
    duals: Floats


def tableau_cells(rules: Rules) -> int:
    """Return about how many cells a program's tableau has. Solving time is taken to follow that."""
    kinds, options = len(rules.chances), len(rules.prices) + 1
    return kinds * options * (kinds + options * (1 + kinds * (rules.leak > 0)))


@compiled
def new_scratch(rules: Rules) -> Scratch:
    """Return buffers for `solve_stage`. Each thread needs its own."""
    kinds, options = len(rules.chances), len(rules.prices) + 1
    views = 1 + kinds * (rules.leak > 0)
    rows, columns = kinds * options + views, kinds + views * options
    labels = np.empty(rows + columns, dtype=np.int64)
    return Scratch(np.empty((rows + 1) * (columns + 1)), labels, np.empty(columns), np.empty(rows))


@compiled
def solve_stage(
    rules: Rules,
    victim_values: Floats,
    rival_values: Floats,
    scratch: Scratch,
    full: int,
    weights: NDArray[Any],
) -> Floats:
    """Solve the game, and write the victim's strategies to `weights` as integers out of `full`.

    Returns:
        The rivals' strategies y and then each y_k, end to end and without their passes.
    """
    kinds, count = victim_values.shape
    views, duals = 1 + kinds * (rules.leak > 0), scratch.duals
    rows, columns = kinds * count + views, kinds + views * (len(rival_values) - 1)
    tableau = scratch.cells[: (rows + 1) * (columns + 1)].reshape(rows + 1, columns + 1)
    _write_program(rules, victim_values, rival_values, tableau)
    maximise(tableau, scratch.labels, scratch.solution, duals)
    weights[:] = 0
    for kind in range(kinds):
        total = duals[kind * count : (kind + 1) * count].sum()
        weights[kind, 0] = full
        for option in range(count if total > 0 else 0):
            weights[kind, option] = round(duals[kind * count + option] / total * full)
    return scratch.solution[kinds:columns]


@compiled
def _write_program(
    rules: Rules, victim_values: Floats, rival_values: Floats, tableau: Floats
) -> None:
    """Write the linear program into `tableau`, in the form that `maximise` takes.

    The columns are (ceiling - u_k) for each kind, and then each of the rivals' strategies without
    its pass. In that form all zeros are feasible. There is a row for each (kind, option), and then
    one for each of the rivals' strategies, which keeps its sum at most 1.
    """
    kinds, count = victim_values.shape
    bids, ceiling = len(rival_values) - 1, max(victim_values.max(), rival_values.max()) + 1
    tableau[:] = 0.0
    for kind in range(kinds):
        tableau[-1, kind] = -rules.chances[kind]
        for option in range(count):
            row, unopposed = kind * count + option, victim_values[kind, option]
            tableau[row, kind], tableau[row, -1] = 1.0, ceiling - unopposed
            for bid in range(max(option - 1, 0), bids):
                change = rival_values[bid + 1] - unopposed
                tableau[row, kinds + bid] = (1 - rules.leak) * change
                if rules.leak > 0:
                    tableau[row, kinds + (1 + kind) * bids + bid] = rules.leak * change
    for view in range(len(tableau) - 1 - kinds * count):
        tableau[kinds * count + view, kinds + view * bids : kinds + (view + 1) * bids] = 1.0
        tableau[kinds * count + view, -1] = 1.0


@compiled
def guaranteed(
    rules: Rules, victim_values: Floats, rival_values: Floats, weights: NDArray[Any]
) -> float:
    """Return what the victim's strategies `weights` get against the rivals' best reply."""
    unseen, seen = np.zeros(len(rival_values)), 0.0
    for kind in range(len(victim_values)):
        total, least = float(weights[kind].sum()), np.inf
        # From the top price down, these sum the probability and the utility of the victim's higher
        # options.
        wins = gains = 0.0
        for option in range(max(victim_values.shape[1], len(rival_values)) - 1, -1, -1):
            if option < len(rival_values):
                given = gains + (1 - wins) * rival_values[option]
                unseen[option] += rules.chances[kind] * given
                least = min(least, given)
            if option < victim_values.shape[1]:
                wins += weights[kind, option] / total
                gains += weights[kind, option] / total * victim_values[kind, option]
        seen += rules.chances[kind] * least
    return float(rules.leak * seen + (1 - rules.leak) * unseen.min())


@compiled
def conceded(rules: Rules, victim_values: Floats, rival_values: Floats, mixes: Floats) -> float:
    """Return what the victim's best reply gets against the `mixes` that `solve_stage` returned."""
    bids, total = len(rival_values) - 1, 0.0
    for kind in range(len(victim_values)):
        unseen = mixes[:bids]
        seen = mixes[(1 + kind) * bids : (2 + kind) * bids] if rules.leak > 0 else unseen
        unseen_weight = (1 - rules.leak) / max(unseen.sum(), 1.0)
        seen_weight = rules.leak / max(seen.sum(), 1.0)
        # From the top price down, these sum the probability of the rivals' bids that beat the
        # victim's option, and the utility that those leave her.
        losses = rest = 0.0
        most = -np.inf
        for option in range(max(victim_values.shape[1], len(rival_values)) - 1, -1, -1):
            if 0 < option <= bids:
                chance = unseen_weight * unseen[option - 1] + seen_weight * seen[option - 1]
                losses += chance
                rest += chance * rival_values[option]
            if option < victim_values.shape[1]:
                most = max(most, rest + (1 - losses) * victim_values[kind, option])
        total += rules.chances[kind] * most
    return total
