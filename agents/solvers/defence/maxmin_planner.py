"""The max-min induction at a resolution, for games that are too large to solve exactly.

Each side's credits are on levels that are close together near 0 and ever further apart above, with
values interpolated between them. Only the last rounds of a long horizon are solved, and only some
of those are stored. The induction's own value is never reported: the policy is judged like any.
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
"""Rivals exploit the rounding of her mixes: in 255ths it costs her 0.002 on duel."""
_WORK = 8e9
"""Cells of all the linear programs together: about a minute of one core."""
_MOST_CELLS = 40_000
_BUDGETS, _RIVALS_BUDGETS, _FEWEST_LEVELS = 104, 96, 24
_ENOUGH_ROUNDS, _ENOUGH_BOOKINGS, _MOST_OVERTIME = 1000, 6, 4
_STORED_EVERY = 0.06
"""Stored rounds are apart by this part of the rounds left."""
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
    """Bookings do not scale down with her credits, so these must still pay for several."""
    scenario = game.scenario
    part = _ENOUGH_BOOKINGS * largest_cost(scenario) / max(game.endowments[0], 1)
    return min(scenario.rounds, max(_ENOUGH_ROUNDS, math.ceil(part * scenario.rounds)))


def plan_defence(
    scenario: Scenario, advance: Callable[[float], None] = lambda fraction: None
) -> PlannedBidder:
    """A policy for the first seat that comes near the most robust, when she loses ties."""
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
    """The levels of the rounds left and of each side's credits, the finest within the limits."""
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
    stored = [1]
    while stored[-1] < rounds:
        stored.append(min(rounds, stored[-1] + max(1, int(stored[-1] * _STORED_EVERY))))
    return np.array(stored)


def _levels(most: int, step: int, count: int) -> Ints:
    """Up to `count` amounts from 0 to `most`: `step` apart at most, then growing at one rate."""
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
    """Solve the states with `left` rounds to go and her budget at one of `levels`.

    `values` are by (rounds left modulo the layers, her level, the rivals' level).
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

            # A bid that she cannot place, or whose win is worse than any loss, is never mixed in.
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
