"""The zero-sum game of one round, in one state of a market with one item.

Whoever wins a round does so with the duration that suits her best, whatever the other bid. So each
side's options are a pass and the prices, and the victim, playing i against the rivals' j, gets

    payoff[kind, i, j] = victim_values[kind, i] if i > j, else rival_values[j].

She knows the kind. The rivals know it with chance `leak`, so they have a mix y for rounds in which
they see nothing and a mix y_kind for each kind. The rivals solve

    minimise  sum_kind chance x u_kind,   u_kind >= payoff[kind, i] . ((1 - leak) y + leak y_kind),

and her mixes are its duals.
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
    """Room for the largest program of a game."""

    cells: Floats
    labels: Ints
    solution: Floats
    duals: Floats


def tableau_cells(rules: Rules) -> int:
    """About how large the program is, which its time follows."""
    kinds, options = len(rules.chances), len(rules.prices) + 1
    return kinds * options * (kinds + options * (1 + kinds * (rules.leak > 0)))


@compiled
def new_scratch(rules: Rules) -> Scratch:
    """One for each thread."""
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
    """Write her mixes to `weights`, in whole parts of `full`. Returns the rivals' mixes."""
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
    """The variables are (a ceiling - u) by kind, then each of their mixes without its pass."""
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
    """What her mixes get against the rivals' best reply."""
    unseen, seen = np.zeros(len(rival_values)), 0.0
    for kind in range(len(victim_values)):
        total, least = float(weights[kind].sum()), np.inf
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
    """What her best reply gets against the rivals' mixes."""
    bids, total = len(rival_values) - 1, 0.0
    for kind in range(len(victim_values)):
        unseen = mixes[:bids]
        seen = mixes[(1 + kind) * bids : (2 + kind) * bids] if rules.leak > 0 else unseen
        unseen_weight = (1 - rules.leak) / max(unseen.sum(), 1.0)
        seen_weight = rules.leak / max(seen.sum(), 1.0)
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
