"""The policy with the best worst case under any mechanism, for two bidders and one item.

**State.** The round and the levels of the two accounts, as in `any_mechanism/game.py`. That module
defines payoff[k, i, j], the victim's gain plus her future utility V when she has a demand of kind k
and bids i, and the rival bids j.

**Recurrence.** V in a state is the value of a zero-sum game with those payoffs. The victim knows k,
which has probability q(k). The rival sees it with probability `leak`, so he has a mixed strategy y
for rounds in which he sees nothing, and one y_k for each kind. He solves the linear program::

    minimise    sum_k q(k) u_k
    subject to  u_k >= sum_j payoff[k, i, j] * ((1 - leak) y[j] + leak y_k[j])   for all k and i

Here u_k is the most that the victim can get with kind k. The dual variables of the constraints,
normalised for each k, are her mixed strategies.

**Why the result is a pair of bounds.** Her strategies are rounded for storage, and the V that is
kept is what the rounded ones get against the rival's best reply. So the lower figure is the stored
policy's worst case on the price grid, even where the simplex method has failed. In each state the
game's value is at most what her best reply gets against the rival's strategies. An error in one
round's values moves earlier ones by no more than its own size. So adding each round's widest gap
between those two numbers gives an upper bound for every policy on the price grid.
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
"""The gap at which a state counts as solved, and the perturbations to try until it does.

A wider gap than rounding explains means that the simplex method has cycled or stalled. Games
without prices are highly degenerate, and perturbing the right-hand sides breaks their ties.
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
    """Solve `states` for one round, and write their values into `stage.values`.

    The other outputs are the victim's mixed strategies `weights`, by (state, kind, bid), and
    `gaps`, by state, which is the upper bound less the lower.
    """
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
    """Return the payoffs by (kind, row, column), with this round's gain, as a view of `room`."""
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
    """Solve the linear program for `matrix`, which is by (kind, row, column).

    The victim's strategies go to `mixes`, by (kind, row), as integers that sum to about
    `FULL_WEIGHT`. The rival's are left in `scratch.solution`. The variables are (ceiling - u_k) for
    each kind, and then each of the rival's strategies without its pass. In that form all zeros are
    feasible, as `maximise` requires.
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
            # Multiples of the golden ratio perturb each row differently, with no random numbers.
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
    """Return what the victim's `mixes`, by (kind, row), get against the rival's best reply.

    `matrix` is by (kind, row, column).
    """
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
    """Return what the victim's best reply gets against the rival's `mixes`.

    `matrix` is by (kind, row, column). `mixes` holds y and then each y_k, all without the pass.
    """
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
