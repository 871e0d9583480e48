"""The planned defender, `maxmin.py` on a coarse grid for large games (`defend --method plan`).

**State.** The rounds left n, and the credits x and y that the victim and the pooled rivals have
left. Only about a hundred *levels* of each side's credits are solved. They are close together near
0 and further apart above, and V is interpolated linearly between them.

**Recurrence.** V(n, x, y) is the victim's future utility, and is 0 for n <= 0. For a demand of kind
k and a price p::

    victim_values[k, p] = gain(k, d) + V(n - d, x - p d, y)      if she wins at p
    rival_values[p]     = min_d V(n - d, x, y - p d)             if the rivals win at p
    both, for a pass    = V(n - 1, x, y)

The victim's duration d is her demand's if that bid is valid, and she then gains the demand's worth.
Otherwise d is 1 and she gains nothing. V(n, x, y) is what her mixed strategies guarantee in the
zero-sum game with these payoffs (see `stage_game.py`). Of a long horizon only the last rounds are
solved, and only some of those are stored. `planned_policy.py` fills in the rest.

**Why it proves nothing.** Interpolation can err in either direction, so V is no bound and is never
reported. The result is only a policy, whose worst case is then found like any other's.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.solvers.defence.planned_policy import Plan, PlannedBidder, between
from pseudomarket_env.agents.solvers.defence.stage_game import (
    OPERATIONS_PER_CELL,
    guaranteed,
    new_scratch,
    solve_stage,
    tableau_cells,
)
from pseudomarket_env.agents.solvers.first_price import check_first_price, is_valid
from pseudomarket_env.agents.solvers.planner import MAX_BOOKING
from pseudomarket_env.agents.solvers.state_space import Rules, StateSpace
from pseudomarket_env.agents.solvers.work import Work
from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.envs.attack_observations import largest_cost
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.threads import map_on_cores
from pseudomarket_env.scenarios.model import Scenario

_FULL_WEIGHT = 1023
"""What the integer weights of a mix sum to. With 255, rounding costs 0.002 of ratio on `duel`."""
_WORK = 8e9
"""Cells of all the linear programs together: about a minute of one core."""
_MOST_CELLS = 40_000
_BUDGETS, _RIVALS_BUDGETS, _FEWEST_LEVELS = 104, 96, 24
_ENOUGH_ROUNDS, _ENOUGH_BOOKINGS, _MOST_OVERTIME = 1000, 6, 4
_STORED_EVERY = 0.06
"""The gap between two stored rounds, as a fraction of the rounds left."""
_MOST_WEIGHTS = 2**25


class _Side(NamedTuple):
    """Where each bid leads, by (level of credits, price, duration - 1)."""

    below: Ints
    """The level at or below what is left, or -1 if the bid is not valid."""
    beyond: Floats
    """How far it is from there to the next level."""


def plannable_game(scenario: Scenario) -> StateSpace:
    """The scenario's states, or an `UnavailableError` that says why no defence can be planned."""
    check_first_price(scenario)
    game = StateSpace(scenario)
    game.check_independent()
    if scenario.max_duration > MAX_BOOKING:
        raise UnavailableError(f"it plans for bookings of up to {MAX_BOOKING} rounds")
    if tableau_cells(game.rules) > _MOST_CELLS:
        raise UnavailableError("there are too many prices and demands (raise price_step)")
    # Even at the lowest resolution, some rounds must be solved. They may take a few times `_WORK`.
    cells = _fewest_rounds(game) * _FEWEST_LEVELS**2 * tableau_cells(game.rules)
    limit = Work(operations=_MOST_OVERTIME * _WORK * OPERATIONS_PER_CELL).size
    Work(operations=cells * OPERATIONS_PER_CELL).require_fixed(
        limit,
        f"she can pay for so few bookings that {_fewest_rounds(game):,} rounds would have to be "
        "solved: raise price_step",
    )
    return game


def _fewest_rounds(game: StateSpace) -> int:
    """Return how many of the last rounds must be solved.

    Earlier rounds are played by scaling the rounds and the credits down, but the cost of a booking
    does not scale. So the victim's scaled credits must still pay for several bookings.
    """
    scenario = game.scenario
    part = _ENOUGH_BOOKINGS * largest_cost(scenario) / max(game.endowments[0], 1)
    return min(scenario.rounds, max(_ENOUGH_ROUNDS, math.ceil(part * scenario.rounds)))


def plan_defence(
    scenario: Scenario, advance: Callable[[float], None] = lambda fraction: None
) -> PlannedBidder:
    """Return a policy for the first seat whose worst case is usually near the best possible."""
    game = plannable_game(scenario)
    stored, budgets, rivals_budgets = _resolution(game)
    rules, _ = game.scaled_rules()
    sides = _side(rules, budgets), _side(rules, rivals_budgets)
    values = np.zeros((rules.longest + 1, len(budgets), len(rivals_budgets)))
    mixes = np.zeros((*values.shape[1:], len(game.kinds), len(rules.prices) + 1), np.uint16)
    runs, kept = np.array_split(np.arange(len(budgets)), 8), []
    for left in range(1, stored[-1] + 1):
        map_on_cores(partial(_solve_levels, rules, *sides, left, values, mixes), runs)
        if left in stored:
            kept.append(mixes.copy())
        advance(left / stored[-1])
    return PlannedBidder(game, Plan(stored, budgets, rivals_budgets, np.stack(kept)))


def _resolution(game: StateSpace) -> tuple[Ints, Ints, Ints]:
    """Return the rounds left to store, and each side's levels of credits, as fine as fits."""
    rules, rounds = game.rules, game.scenario.rounds
    programs = _WORK / tableau_cells(rules)
    per_round = min(
        programs / _fewest_rounds(game),
        _MOST_WEIGHTS / (len(_stored_rounds(rounds)) * len(game.kinds) * (len(rules.prices) + 1)),
    )
    thinning = min(1, math.sqrt(per_round / (_BUDGETS * _RIVALS_BUDGETS)))
    own, others = (max(_FEWEST_LEVELS, int(n * thinning)) for n in (_BUDGETS, _RIVALS_BUDGETS))
    if game.per_round <= per_round:
        own, others = game.shape
    solved = min(rounds, max(_fewest_rounds(game), int(programs / (own * others))))
    # Credits beyond the top price for every round, and for a booking past the end, are of no use.
    most = int(rules.prices[-1]) * (solved + rules.longest)
    step = int(np.diff(rules.prices, prepend=0).max()) or 1
    return (
        _stored_rounds(solved),
        _levels(min(rules.budget, most), step, own),
        _levels(min(rules.rivals_budget, most), step, others),
    )


def _stored_rounds(rounds: int) -> Ints:
    """Return the numbers of rounds left at which the mixes are stored, densest near the end."""
    stored = [1]
    while stored[-1] < rounds:
        stored.append(min(rounds, stored[-1] + max(1, int(stored[-1] * _STORED_EVERY))))
    return np.array(stored)


def _levels(most: int, step: int, count: int) -> Ints:
    """Return up to `count` amounts from 0 to `most`.

    The first are at most `step` apart. The gaps then grow geometrically, at the lowest rate that
    reaches `most`.
    """
    growth, step = 1e-3, max(1, min(step, most // count))
    while True:
        levels = [0]
        while levels[-1] < most and len(levels) < count:
            levels.append(min(most, levels[-1] + step * max(1, round(levels[-1] * growth / step))))
        if levels[-1] == most:
            return np.array(levels)
        growth *= 1.03


@compiled
def _side(rules: Rules, levels: Ints) -> _Side:
    """Tabulate where each bid takes a side whose credits are solved at `levels`."""
    shape = (len(levels), len(rules.prices), rules.longest)
    below, beyond = np.full(shape, -1), np.zeros(shape)
    for level, credits in enumerate(levels):
        for place, price in enumerate(rules.prices):
            for length in range(rules.longest):
                if is_valid(price, length + 1, credits, rules.reserve):
                    landing = between(levels, credits - price * (length + 1.0))
                    below[level, place, length], beyond[level, place, length] = landing
    return _Side(below, beyond)


@compiled
def _solve_levels(
    rules: Rules,
    victim: _Side,
    rivals: _Side,
    left: int,
    values: Floats,
    mixes: NDArray[np.uint16],
    levels: Ints,
) -> None:
    """Solve the states with `left` rounds to go and the victim's credits at one of `levels`.

    `values` is by (rounds left modulo the layers, victim's level, rivals' level). The output
    `mixes` is by (victim's level, rivals' level, kind, option).
    """
    kinds, options = mixes.shape[2:]
    victim_values, rival_values = np.empty((kinds, options)), np.empty(options)
    layers = np.maximum(left - 1 - np.arange(rules.longest), 0) % len(values)
    scratch = new_scratch(rules)
    for own in levels:
        for other in range(values.shape[2]):
            unsold = values[layers[0], own, other]
            rival_values[:] = np.inf
            rival_values[0], rival_count = unsold, 1
            for place in range(options - 1):
                for length in range(rules.longest):
                    below = rivals.below[other, place, length]
                    if below < 0:
                        break
                    part = rivals.beyond[other, place, length]
                    low = values[layers[length], own, below]
                    after = low + part * (values[layers[length], own, below + (part > 0)] - low)
                    rival_values[place + 1] = min(rival_values[place + 1], after)
                    rival_count = place + 2

            # Make a bid strictly dominated if the victim cannot place it, or if winning with it is
            # no better than her worst loss. Such bids at the top are left out of the program.
            least, count = rival_values.min(), 1
            victim_values[:] = least - 1
            victim_values[:, 0] = unsold
            for kind in range(kinds):
                for place in range(options - 1):
                    length = max(rules.durations[kind] - 1, 0)
                    served = victim.below[own, place, length] >= 0
                    length, worth = length * served, rules.worths[kind] * served
                    below = victim.below[own, place, length]
                    if below < 0:
                        break
                    part = victim.beyond[own, place, length]
                    low = values[layers[length], below, other]
                    after = low + part * (values[layers[length], below + (part > 0), other] - low)
                    if after + worth > least:
                        victim_values[kind, place + 1] = after + worth
                        count = max(count, place + 2)

            wins, losses = victim_values[:, :count], rival_values[:rival_count]
            solve_stage(rules, wins, losses, scratch, _FULL_WEIGHT, mixes[own, other])
            values[left % len(values), own, other] = guaranteed(
                rules, wins, losses, mixes[own, other]
            )
