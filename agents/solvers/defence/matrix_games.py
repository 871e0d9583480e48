"""The policy with the best worst case under any mechanism: a zero-sum game in each state.

The states and payoffs are those of `any_mechanism/game.py`. The victim knows her kind of demand.
The rival knows it with chance `leak`, so he has a mix y for rounds in which he sees nothing, and a
mix y_kind for each kind. He solves

    minimise  sum_kind chance x u_kind,   u_kind >= payoff[kind, i] . ((1 - leak) y + leak y_kind),

and her mixes are its duals. The values kept are what her stored, rounded mixes guarantee, so they
hold even where the simplex method has failed. The game's value exceeds them by at most the sum over
rounds of the widest gap to what his mixes concede.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pseudomarket_env.agents.solvers.any_mechanism.game import (
    Payoffs,
    Stage,
    TwoBidderGame,
    fill_payoffs,
    new_payoffs,
)
from pseudomarket_env.agents.solvers.defence.mixed_policy import MixedBidder
from pseudomarket_env.agents.solvers.defence.simplex import maximise
from pseudomarket_env.agents.solvers.defence.stage_game import OPERATIONS_PER_CELL, Scratch
from pseudomarket_env.agents.solvers.defence.table_policy import FULL_WEIGHT, Table
from pseudomarket_env.agents.solvers.work import Work
from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.threads import map_on_cores
from pseudomarket_env.scenarios.model import Scenario

_BLOCKS = 16
_SOLVED, _SHAKES = 1e-4, (0.0, 1e-9, 1e-7, 1e-5)
"""A wider gap than rounding explains means that the simplex method has cycled or stalled.

Stage games without prices are highly degenerate. Shaking the bounds a little breaks their ties.
"""


def mixed_game(scenario: Scenario, max_states: int) -> TwoBidderGame:
    """Return the scenario's states, or raise `UnavailableError` if they cannot be solved."""
    return TwoBidderGame(scenario, _work, max_states)


def solve_mixes(
    scenario: Scenario, max_states: int, advance: Callable[[float], None]
) -> tuple[MixedBidder, float, float]:
    """Return the policy, its worst case, and a ratio that no policy's worst case is above."""
    game = mixed_game(scenario, max_states)
    weights = np.zeros(
        (scenario.rounds, game.per_round, len(game.kinds), len(game.bids)), np.uint16
    )
    blocks = np.array_split(np.arange(game.per_round), min(_BLOCKS, game.per_round))
    gaps, slack = np.zeros(game.per_round), 0.0

    def solve(stage: Stage) -> None:
        nonlocal slack
        map_on_cores(partial(_solve_states, stage, weights[stage.round], gaps), blocks)
        slack += gaps.max()

    lower = game.induce(solve, advance)
    policy = MixedBidder(scenario, game.levels[0], game.levels[1], game.actions_of_bids, weights)
    return policy, lower, lower + game.as_ratio(slack)


def _work(game: TwoBidderGame, per_round: int) -> Work:
    scenario, kinds, bids = game.scenario, len(game.kinds), len(game.bids)
    states, cells = scenario.rounds * per_round, kinds * bids * (kinds + bids)
    return Work(
        states=states,
        chances=kinds * len(game.actions),
        operations=states * cells * (1 + kinds * (scenario.leak > 0)) * OPERATIONS_PER_CELL,
        # Two bytes for a weight, and a copy while the policy is stored.
        memory=4 * states * kinds * bids + 9 * (scenario.max_duration + 1) * per_round,
    )


@compiled
def _solve_states(stage: Stage, weights: Table, gaps: Floats, states: Ints) -> None:
    """Write each state's value, her mixes by (state, kind, bid), and the gap between the bounds."""
    payoffs, values, (kinds, bids) = new_payoffs(stage), stage.values, stage.gains.shape
    views = 1 + kinds * (stage.leak > 0)
    rows, columns = kinds * bids + views, kinds + views * bids
    labels, cells = np.empty(rows + columns, np.int64), np.empty((rows + 1) * (columns + 1))
    scratch = Scratch(cells, labels, np.empty(columns), np.empty(rows))
    room, mixes = np.empty(kinds * bids * bids), np.empty((kinds, bids))
    for state in states:
        own, other = divmod(state, values.shape[2])
        height, width = fill_payoffs(stage, own, other, payoffs)
        matrix = _by_kind(stage, payoffs, height, width, room)
        lower, upper = -np.inf, np.inf
        for shake in _SHAKES:
            _solve_program(stage, matrix, shake, scratch, mixes)
            upper = min(upper, _conceded(stage, matrix, scratch.solution[kinds:]))
            guaranteed = _guaranteed(stage, matrix, mixes)
            if guaranteed > lower:
                lower = guaranteed
                for kind in range(kinds):
                    for row in range(height):
                        weights[state, kind, payoffs.rows[row]] = mixes[kind, row]
            if upper - lower < _SOLVED:
                break
        values[stage.round % len(values), own, other], gaps[state] = lower, upper - lower


@compiled
def _by_kind(stage: Stage, payoffs: Payoffs, height: int, width: int, room: Floats) -> Floats:
    """The payoffs by (kind, row, column), with what she gains in this round."""
    later, wins, rows, _ = payoffs
    kinds = len(stage.chances)
    matrix = room[: kinds * height * width].reshape(kinds, height, width)
    for kind in range(kinds):
        for row in range(height):
            gain = stage.gains[kind, rows[row]]
            for column in range(width):
                matrix[kind, row, column] = later[row, column] + wins[row, column] * gain
    return matrix


@compiled
def _solve_program(
    stage: Stage, matrix: Floats, shake: float, scratch: Scratch, mixes: Floats
) -> None:
    """Write her mixes by (kind, row), in whole parts of `FULL_WEIGHT`.

    The variables are (a ceiling - u) by kind, and then each of his mixes without its pass.
    """
    (kinds, height, width), leak, ceiling = matrix.shape, stage.leak, matrix.max() + 1
    views, bids = 1 + kinds * (leak > 0), width - 1
    rows, columns = kinds * height + views, kinds + views * bids
    tableau = scratch.cells[: (rows + 1) * (columns + 1)].reshape(rows + 1, columns + 1)
    tableau[:] = 0.0
    for kind in range(kinds):
        tableau[-1, kind] = -stage.chances[kind]
        for row in range(height):
            line, unopposed = kind * height + row, matrix[kind, row, 0]
            tableau[line, kind] = 1.0
            tableau[line, -1] = ceiling - unopposed + shake * ((line + 1) * 0.618034 % 1)
            for bid in range(bids):
                change = matrix[kind, row, bid + 1] - unopposed
                tableau[line, kinds + bid] = (1 - leak) * change
                if leak > 0:
                    tableau[line, kinds + (1 + kind) * bids + bid] = leak * change
    for view in range(views):
        tableau[kinds * height + view, kinds + view * bids : kinds + (view + 1) * bids] = 1.0
        tableau[kinds * height + view, -1] = 1.0
    maximise(tableau, scratch.labels, scratch.solution, scratch.duals)
    for kind in range(kinds):
        duals = scratch.duals[kind * height : (kind + 1) * height]
        total = duals.sum()
        for row in range(height):
            mixes[kind, row] = round(FULL_WEIGHT * (duals[row] / total if total > 0 else row == 0))


@compiled
def _guaranteed(stage: Stage, matrix: Floats, mixes: Floats) -> float:
    """What her mixes get against the rival's best reply."""
    (kinds, height, width), seen = matrix.shape, 0.0
    unseen, given = np.zeros(width), np.empty(width)
    for kind in range(kinds):
        given[:], total = 0.0, mixes[kind, :height].sum()
        for row in range(height):
            for column in range(width * (mixes[kind, row] > 0)):
                given[column] += mixes[kind, row] / total * matrix[kind, row, column]
        for column in range(width):
            unseen[column] += stage.chances[kind] * given[column]
        seen += stage.chances[kind] * given.min()
    return float(stage.leak * seen + (1 - stage.leak) * unseen.min())


@compiled
def _conceded(stage: Stage, matrix: Floats, mixes: Floats) -> float:
    """What her best reply gets against the rival's mixes, which lie end to end without passes."""
    (kinds, height, width), total = matrix.shape, 0.0
    bids = width - 1
    for kind in range(kinds):
        unseen = mixes[:bids]
        seen = mixes[(1 + kind) * bids : (2 + kind) * bids] if stage.leak > 0 else unseen
        unseen_weight = (1 - stage.leak) / max(unseen.sum(), 1.0)
        seen_weight, most = stage.leak / max(seen.sum(), 1.0), -np.inf
        for row in range(height):
            value = matrix[kind, row, 0]
            for bid in range(bids):
                chance = unseen_weight * unseen[bid] + seen_weight * seen[bid]
                value += chance * (matrix[kind, row, bid + 1] - matrix[kind, row, 0])
            most = max(most, value)
        total += stage.chances[kind] * most
    return total
