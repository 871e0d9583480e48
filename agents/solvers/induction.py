"""The rivals' backward induction against a victim who has no memory and loses ties.

Both `best_response.py` and `planner.py` run this induction, at different resolutions.

**State.** The round t, and x = (s, n, b), where

- s is the *situation*, which says who holds an item for how long (see `rival_moves.py`);
- n is the *node*, which gives the credits of each *payer*. A payer is one rival, or all of them if
  they pool their credits;
- b is the victim's budget.

**Recurrence.** V(t, x) is the victim's expected utility from round t on, and is 0 after the last
round. With a demand of kind k, she bids the price p for d rounds with probability pi(p, d | k),
which may depend on all that she observes. The rivals choose a *move* a, which is a joint bid that
they can pay for. Then::

    Q(k, a) = sum over her valid bids (p, d) that beat a of
                  pi(p, d | k) * (gain(k, d) + V(t + 1, x after she wins and pays p d))
              + P(she does not win | k, a) * V(t + 1, x after all of a wins)

    V(t, x) = (1 - leak) * min_a sum_k q(k) Q(k, a)  +  leak * sum_k q(k) min_a Q(k, a)

Here q(k) is the probability of kind k, and gain(k, d) is its worth if d covers its duration, and
otherwise 0. In the first term the rivals choose without seeing the victim's demand, and in the
second it has leaked. If her win displaces one of several tied rivals, V is averaged over which one.

**Bursts.** The rivals' true belief depends on the whole history. To make the problem Markov, they
are told the victim's demand after a round. The state gains a *memory* (j, c): the kind j that they
were last told, and the certainty c that it has been repeated since (see `certainties.py`). Then
q(k) becomes `c * [k = j] + (1 - c) * q(k)`, and Q(k, a) continues with the memory (k, persistence).

With `Problem.levels` at 0 they are told after every round. Otherwise they are told less, which
tightens the bound. Let one uniform number decide whether the victim beats the move, by falling
under her probability of doing so with her demand. If it is above that probability for every kind,
she would have lost whatever her demand, and the rivals are told only that. Their memory then fades,
so this is added inside the first minimum::

    min_k P(she does not win | k, a) * (L(j, c * persistence) - sum_k q(k) L(k, persistence))

where L(memory) is V(t + 1, x after all of a wins) with that memory.

**What the result is.** With independent demands, every budget solved and a payer for each rival,
the state holds all that matters, so the result is the exact worst case on the price grid. Pooling
credits and telling past demands can only help the rivals, so either makes it a lower bound. At a
lower `Resolution`, values between solved budgets are interpolated. The result then bounds nothing,
and only the moves are used, as an attack.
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
"""About the most observations, probabilities and operations in one thread's block of work."""
_ASKED_AHEAD = 16
"""For how many blocks a policy that is not thread-safe is queried before they are solved."""


class Resolution(NamedTuple):
    """The grid of states that is solved. Money is in millionths of a credit."""

    spacing: int
    """The step between the victim's budgets, which run down from her opening budget."""
    rival_budgets: Sequence[Ints]
    """For each payer, its budgets in rising order. Interpolation works only with a single payer."""
    pace: int = 1
    """How many rounds, and so how many payments, one step stands for."""
    sharing: int = 1
    """How many neighbouring nodes share one query of the victim, made at the middle one."""
    stranded: int = 0
    """Pooled credits that cannot be spent, since blocking takes a different rival for each item."""


@dataclass(frozen=True)
class Problem:
    """The game that an induction solves. Making one allocates nothing for each state."""

    scenario: Scenario
    kinds: DemandKinds
    victim: VictimBids
    moves: Moves
    holds: list[Holds]
    levels: int = 0
    """How many levels of certainty are solved under bursts. With 0, every demand is told."""

    @cached_property
    def beliefs(self) -> Beliefs:
        """Every belief about the victim's demand under which the rivals may have to move."""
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
        """How many situations leave the rivals a choice, or 1 if none does."""
        return max(1, int(self.moves.decisions.max()) + 1)

    @cached_property
    def operations(self) -> int:
        """About how many arithmetic operations a round takes, for each node and victim's budget."""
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
        """The smallest integer type that can index the moves of any one situation."""
        return np.min_scalar_type(int(np.diff(self.moves.move_starts).max()))


class Solution(NamedTuple):
    """The victim's expected utility, and the rivals' moves."""

    utility: float
    choices: NDArray[Any]
    """By (step, decision, node, belief, victim's budget), an index into the situation's moves."""


def induce(
    problem: Problem,
    resolution: Resolution,
    advance: Callable[[float], None],
    reuse: int = 1,
    seed: int = 0,
) -> Solution:
    """Run the induction on all cores, from the last round to the first.

    Args:
        problem: The game.
        resolution: The states to solve.
        advance: Called after each step with the fraction of the work that is done.
        reuse: For how many steps at most one query of the victim's policy serves. Must be 1 for an
            exact result.
        seed: Fixes the draws of a victim whose bids are sampled.

    Returns:
        The victim's expected utility from the opening state, and the rivals' move in every state.
    """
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
        """Return the victim's bid probabilities in a block, querying her policy unless cached."""
        if (odds := kept.get(block.first)) is None:
            # The answer serves every step down to `asked_until`, so query their middle round.
            middle = min(((step + asked_until + 1) * pace - 1) // 2, scenario.rounds - 1)
            # The rows are by (the rivals' amount, free items, the victim's budget, kind of demand).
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
            # A policy changes fastest near the end of the episode, so answers are reused for only
            # about a sixth of the steps that remain.
            asked_until = max(0, step + 1 - min(reuse, 1 + (steps - step) // 6))
            kept.clear()
        if problem.victim.thread_safe:
            map_on_cores(solve, [(block, None) for block in blocks])
        else:
            # A user's policy is called only from this thread. Just the kernels run in parallel.
            for first in range(0, len(blocks), _ASKED_AHEAD):
                map_on_cores(solve, [(b, odds_of(b)) for b in blocks[first : first + _ASKED_AHEAD]])
        later, now = now, later
        advance(1 - step / steps)
    # The opening state has no memory, no item held, the richest node and the full budget.
    return Solution(float(later[0, 0, -1, 0]) * pace, choices)


def _grid(problem: Problem, resolution: Resolution) -> tuple[Grid, Ints]:
    """Return the `Grid`, and the totals of the rivals' credits at which the victim is queried.

    The victim observes only the total, so all nodes with the same total share one query.
    """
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
    """A thread's share of a round, the nodes whose `Grid.asks` are in `range(first, last)`."""

    first: int
    last: int
    nodes: Ints


def _blocks(problem: Problem, asks: Ints, budgets: int) -> list[_Block]:
    """Split the nodes into blocks of work.

    A network's rounding can depend on the size of its batch. The split ignores the number of cores,
    so that the result does too.
    """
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
    """Rearrange the victim's action probabilities in a block into the kernel's `Odds`."""
    kinds, menu = problem.kinds, problem.victim.menu
    front = (amounts * len(problem.moves.frees), len(problem.beliefs.chances))
    odds = Odds(
        np.zeros((*front, menu.least_budgets.size, len(budgets))),
        np.zeros((*front, menu.least_budgets.size), np.bool_),
        *np.zeros((2, *front, len(menu.prices) + 1, len(budgets))),
    )
    # If the rivals never learn a demand, the kinds are averaged into a single view.
    weights = kinds.probabilities if front[1] < len(kinds) else np.ones(len(kinds))
    gains = kinds.worths[:, None] * (menu.durations >= kinds.durations[:, None])
    by_state = chances.reshape(front[0], len(budgets), len(kinds), -1)
    arrange(by_state, weights, gains, menu.least_budgets, budgets, odds)
    return odds
