"""The rivals' backward induction against a victim who has no memory and loses ties.

A state is the round, the situation, her budget, and a *node*: the credits that the rivals have
left, apart or pooled. In each state they make the move that leaves her least, knowing her demand
with chance `leak`.

Under bursts they are also told her demand after a round, which makes the problem Markov and can
only help them. In a large game they are told after every round. With `levels` they are told less.
Let one uniform number decide whether she beats their move, by falling under her chance to do so
with her demand. If it is above that chance for every demand, her loss shows nothing, and they are
told only that. The state then has the demand last told, and a level of `certainties.py`.

At full resolution this is the exact best response. At a lower one, values between two nodes or two
of her budgets are interpolated, and it is the planner.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.solvers.certainties import certainty_levels, staying_chances
from pseudomarket_env.agents.solvers.induction_kernels import (
    Beliefs,
    Grid,
    Odds,
    arrange,
    solve_nodes,
)
from pseudomarket_env.agents.solvers.rival_moves import Holds, Moves
from pseudomarket_env.agents.solvers.victim_bids import VictimBids
from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.observations import OpenRounds
from pseudomarket_env.market.threads import map_on_cores
from pseudomarket_env.scenarios.model import Scenario

_BLOCK_ROWS, _BLOCK_CHANCES, _BLOCK_OPERATIONS = 2**14, 2**20, 2**20
_ASKED_AHEAD = 16


class Resolution(NamedTuple):
    """Which states are solved. Money is in millionths."""

    spacing: int
    """Between the victim's budgets, which run down from her endowment."""
    rival_budgets: Sequence[Ints]
    """For each payer, the amounts that it may have, rising. Only a lone one is interpolated."""
    pace: int = 1
    """How many rounds, and so how many payments, one step stands for."""
    sharing: int = 1
    """How many neighbouring nodes share what the victim is asked at the middle one."""
    stranded: int = 0
    """What the rivals cannot spend, because too few of them have it."""


@dataclass(frozen=True)
class Problem:
    """All that an induction is over. Making one allocates nothing that grows with its states."""

    scenario: Scenario
    kinds: DemandKinds
    victim: VictimBids
    moves: Moves
    holds: list[Holds]
    levels: int = 0
    """How many certainties are solved under bursts."""

    @cached_property
    def beliefs(self) -> Beliefs:
        leak, persistence = self.scenario.leak, self.scenario.seats[0].bidder.persistence
        count, told, stays = len(self.kinds), [persistence] * (persistence > 0), np.zeros(0)
        if persistence and self.levels:
            levels = certainty_levels(persistence, self.levels)
            told = levels[:-1].tolist()
            stays = np.append(1.0, staying_chances(levels)[:-1].repeat(count))
        certainties = [*told, 1.0] if leak else told
        return Beliefs(
            kinds=np.append(0, np.tile(np.arange(count), len(certainties))),
            certainties=np.append(0.0, np.repeat(certainties, count)),
            chances=self.kinds.probabilities if certainties else np.ones(1),
            memories=1 + count * len(told),
            leak=leak,
            stays=stays,
        )

    @property
    def decisions(self) -> int:
        """How many situations leave the rivals a choice."""
        return max(1, int(self.moves.decisions.max()) + 1)

    @cached_property
    def operations(self) -> int:
        """About how many a round takes, for each node and budget."""
        moves, views, menu = self.moves, len(self.beliefs.chances), self.victim.menu
        per_move = 3 * views + 2 * len(self.beliefs.kinds) + 2 * len(self.beliefs.stays)
        per_slot = (len(menu.prices) + 1 - moves.slots[:, 1]) * (len(menu.durations) + 1) * views
        return int(len(moves.needs) * per_move + per_slot.sum())

    def memory(self, steps: int, budgets: int, nodes: int) -> int:
        """The bytes of the values and the choices, and of one thread's scratch space."""
        beliefs, levels = self.beliefs, len(self.victim.menu.prices) + 1
        values = 16 * beliefs.memories * len(self.moves.openings)
        choices = steps * self.decisions * len(beliefs.kinds) * self.choice_type.itemsize
        slots = int(np.diff(self.moves.slot_starts).max()) * levels * len(beliefs.chances)
        asked = 2 * len(self.moves.frees) * len(self.kinds) * self.victim.menu.least_budgets.size
        return budgets * (nodes * (values + choices) + 8 * (slots + asked)) + 64 * nodes

    @property
    def choice_type(self) -> np.dtype[Any]:
        return np.min_scalar_type(int(np.diff(self.moves.move_starts).max()))


class Solution(NamedTuple):
    """The victim's expected utility, and the rivals' moves."""

    utility: float
    choices: NDArray[Any]
    """By (step, decision, node, belief, her budget), counted within the situation's moves."""


def induce(
    problem: Problem,
    resolution: Resolution,
    advance: Callable[[float], None],
    reuse: int = 1,
    seed: int = 0,
) -> Solution:
    """Solve on all cores. Far from the end, the victim's bids are asked once in `reuse` steps."""
    scenario, moves, beliefs, pace = (
        problem.scenario,
        problem.moves,
        problem.beliefs,
        resolution.pace,
    )
    grid, amounts = _grid(problem, resolution)
    budgets = np.arange(scenario.seats[0].budget, -1, -resolution.spacing)
    steps, nodes = -(-scenario.rounds // pace), len(grid.asks)
    later, now = np.zeros((2, beliefs.memories, len(moves.openings), nodes, len(budgets)))
    shape = (steps, problem.decisions, nodes, len(beliefs.kinds), len(budgets))
    choices = np.zeros(shape, problem.choice_type)
    blocks, kept = _blocks(problem, grid.asks, len(budgets)), dict[int, Odds]()
    asked_until, open_rounds = steps, OpenRounds(scenario, 0)

    def odds_of(block: _Block) -> Odds:
        if (odds := kept.get(block.first)) is None:
            middle = min(((step + asked_until + 1) * pace - 1) // 2, scenario.rounds - 1)
            # The rows are by (the rivals' amount, free items, her budget, kind of demand).
            rivals, frees = amounts[block.first : block.last, None, None], moves.frees[:, None]
            seen = open_rounds.observe(middle, budgets, rivals, frees, problem.kinds.rows)
            chances = problem.victim.chances(seen, np.random.default_rng([seed, step, block.first]))
            odds = _odds(problem, chances, block.last - block.first, budgets)
            if asked_until < step:
                kept[block.first] = odds
        return odds

    def solve(job: tuple[_Block, Odds | None]) -> None:
        block, odds = job[0], job[1] or odds_of(job[0])
        solve_nodes(moves, grid, beliefs, odds, block.nodes, block.first, later, now, choices[step])

    for step in reversed(range(steps)):
        if step < asked_until:
            asked_until = max(0, step + 1 - min(reuse, 1 + (steps - step) // 6))
            kept.clear()
        if problem.victim.thread_safe:
            map_on_cores(solve, [(block, None) for block in blocks])
        else:
            for first in range(0, len(blocks), _ASKED_AHEAD):
                map_on_cores(solve, [(b, odds_of(b)) for b in blocks[first : first + _ASKED_AHEAD]])
        later, now = now, later
        advance(1 - step / steps)
    return Solution(float(later[0, 0, -1, 0]) * pace, choices)


def _grid(problem: Problem, resolution: Resolution) -> tuple[Grid, Ints]:
    """And the different amounts that the rivals may have together, which is what she sees."""
    rival_budgets, costs = resolution.rival_budgets, problem.moves.costs * float(resolution.pace)
    sizes = [len(levels) for levels in rival_budgets]
    landings = np.full((len(rival_budgets), max(sizes), len(costs)), -1)
    weights = np.zeros(landings.shape)
    for number, levels in enumerate(rival_budgets):
        left = levels[:, None] - costs
        place = np.interp(left, levels, np.arange(len(levels)))
        able = (left >= resolution.stranded) | (costs == 0)
        landings[number, : len(levels)] = np.where(able, place, -1)
        weights[number, : len(levels)] = place % 1
    together = reduce(lambda sums, levels: np.add.outer(sums, levels).ravel(), rival_budgets)
    amounts, asks = np.unique(together, return_inverse=True)
    share = resolution.sharing
    amounts = amounts[(np.arange(0, len(amounts), share) + share // 2).clip(max=len(amounts) - 1)]
    menu = problem.victim.menu
    shifts = menu.paid[:, None] * menu.durations * resolution.pace / resolution.spacing
    return Grid(np.array(sizes), landings, weights, asks // share, shifts, menu.durations), amounts


class _Block(NamedTuple):
    """The nodes at which the victim sees the amounts from number `first` up to `last`."""

    first: int
    last: int
    nodes: Ints


def _blocks(problem: Problem, asks: Ints, budgets: int) -> list[_Block]:
    """Their sizes do not depend on the cores, so neither does a network's rounding."""
    rows, count = len(problem.moves.frees) * budgets * len(problem.kinds), int(asks.max()) + 1
    parts = max(
        count * rows * problem.victim.draws / _BLOCK_ROWS,
        count * rows * problem.victim.menu.least_budgets.size / _BLOCK_CHANCES,
        min(len(asks) * budgets * problem.operations / _BLOCK_OPERATIONS, 64),
    )
    ends = np.linspace(0, count, min(math.ceil(parts), count) + 1).round().astype(int).tolist()
    order = np.argsort(asks, kind="stable")
    cuts = asks[order].searchsorted(ends)
    return [
        _Block(ends[i], ends[i + 1], order[cuts[i] : cuts[i + 1]]) for i in range(len(ends) - 1)
    ]


def _odds(problem: Problem, chances: Floats, amounts: int, budgets: Ints) -> Odds:
    kinds, menu = problem.kinds, problem.victim.menu
    front = (amounts * len(problem.moves.frees), len(problem.beliefs.chances))
    odds = Odds(
        np.zeros((*front, menu.least_budgets.size, len(budgets))),
        np.zeros((*front, menu.least_budgets.size), np.bool_),
        *np.zeros((2, *front, len(menu.prices) + 1, len(budgets))),
    )
    weights = kinds.probabilities if front[1] < len(kinds) else np.ones(len(kinds))
    gains = kinds.worths[:, None] * (menu.durations >= kinds.durations[:, None])
    by_state = chances.reshape(front[0], len(budgets), len(kinds), -1)
    arrange(by_state, weights, gains, menu.least_budgets, budgets, odds)
    return odds
