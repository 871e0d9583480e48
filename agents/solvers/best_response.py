"""The exact best response to a policy that states its probabilities, and loses ties."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.solvers.induction import Problem, Resolution, induce
from pseudomarket_env.agents.solvers.rival_moves import (
    MAX_MOVES,
    TOO_MANY_MOVES,
    Rivals,
    list_moves,
)
from pseudomarket_env.agents.solvers.rival_table import RivalTable
from pseudomarket_env.agents.solvers.robust_bounds import UnavailableError, as_ratio, check_drawn
from pseudomarket_env.agents.solvers.state_space import MOST_STATES, WORK_PER_STATE, state_limit
from pseudomarket_env.agents.solvers.victim_bids import NEVER, StatedBids
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.market.actions import price_unit
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.model import Scenario

MAX_BYTES = 2**31
SECONDS_PER_STATE = 2e-6
"""On one core, for a small network and a few kinds of demand."""
OPERATIONS_PER_STATE = 2000
"""How many of the induction's own take as long as asking such a network about a state."""

_MOST_PURSES = 100
_Kind = Literal["apart", "pooled", "idle"]


@dataclass(frozen=True)
class BestResponse:
    """The least ratio to which rivals on the price grid can hold the victim, and how they do it."""

    ratio: float
    lower_bound: bool
    """True where the rivals were given help, so that the real ones may do less harm."""
    attacker: Policy
    why_pooled: str | None = None
    """Why their credits were pooled, if they were. The other help is to tell them of bursts."""


def best_response(
    scenario: Scenario,
    victim: Policy,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> BestResponse:
    """Solve the rivals' problem. Raises `UnavailableError` at once where that cannot be done.

    Each rival has her own budget where that fits in `max_states`, and otherwise they pool them.
    """
    bids, several = StatedBids(scenario, victim), len(scenario.seats) > 2
    pooled, apart, why_pooled = _exact_game(scenario, bids, "pooled", max_states), None, None
    if several:
        try:
            apart = _exact_game(scenario, bids, "apart", max_states)
        except UnavailableError as reason:
            why_pooled = str(reason)
    bids.check_honest()
    ratio, table = _solve(*(apart or pooled), advance)
    if apart and scenario.items == 1:
        table.pooled = _solve(*pooled, lambda fraction: None)[1]
    bursty = scenario.seats[0].bidder.persistence > 0
    return BestResponse(ratio, bursty or why_pooled is not None, table, why_pooled)


def ratio_unattacked(
    scenario: Scenario,
    victim: Policy,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> float:
    """The victim's exact ratio when no rival ever bids."""
    bids = StatedBids(scenario, victim)
    game = _exact_game(scenario, bids, "idle", max_states)
    bids.check_honest()
    return _solve(*game, advance)[0]


def _solve(
    problem: Problem, resolution: Resolution, advance: Callable[[float], None]
) -> tuple[float, RivalTable]:
    utility, choices = induce(problem, resolution, advance)
    return as_ratio(problem.scenario, utility), RivalTable(problem, resolution, choices)


def _exact_game(
    scenario: Scenario, bids: StatedBids, kind: _Kind, max_states: int
) -> tuple[Problem, Resolution]:
    """The game at full resolution. On the price grid, all spending is in whole units."""
    check_drawn(scenario)
    kinds, menu, unit = DemandKinds(scenario, 0), bids.menu, price_unit(bids.menu.prices)
    first, *others = (seat.budget for seat in scenario.seats)
    purses = others if kind == "apart" else [sum(others)]
    if len(purses) > _MOST_PURSES:
        raise UnavailableError(f"there are over {_MOST_PURSES} rivals")
    amounts = 1 if kind == "idle" else sum(purse // unit for purse in purses) + 1
    nodes = 1 if kind == "idle" else math.prod(purse // unit + 1 for purse in purses)
    budgets = first // unit + 1
    work = max(1, len(kinds) * (1 + menu.least_budgets.size) / WORK_PER_STATE)
    asked = int(scenario.rounds * budgets * amounts * work)
    # Listing the moves takes up to a second, so sizes that are plainly too large end here.
    if asked > MOST_STATES or scenario.rounds * budgets * nodes > MOST_STATES * 100:
        check_size(max(asked, MOST_STATES + 1), max_states, "")

    most = 0 if kind == "idle" else min(scenario.items, len(others), 20)
    if math.comb(int((menu.least_budgets < NEVER).sum()) + most, most) > MAX_MOVES:
        raise UnavailableError(TOO_MANY_MOVES)
    prices, durations = tuple(menu.prices.tolist()), tuple(menu.durations.tolist())
    rivals = Rivals(
        kind, len(others), scenario.items, prices, millionths(scenario.reserve), durations
    )
    problem = Problem(scenario, kinds, bids, *list_moves(rivals, durations))
    own_work = scenario.rounds * budgets * nodes * problem.operations // OPERATIONS_PER_STATE
    how = " with the rivals' credits pooled" if kind == "pooled" and len(others) > 1 else ""
    check_size(max(asked * len(problem.moves.frees), own_work), max_states, how)
    if problem.memory(scenario.rounds, budgets, nodes) > MAX_BYTES:
        raise UnavailableError(f"it would take over {MAX_BYTES >> 30} GiB (raise price_step)")
    lowest = [purse if kind == "idle" else purse % unit for purse in purses]
    return problem, Resolution(
        unit, [np.arange(low, purse + 1, unit) for low, purse in zip(lowest, purses, strict=True)]
    )


def check_size(size: int, max_states: int, how: str) -> None:
    """Raise an `UnavailableError` that gives the flag and the time, if a game is too large."""
    if size <= state_limit(max_states):
        return
    if size > MOST_STATES:
        raise UnavailableError(
            f"the game counts over {MOST_STATES:,} states, which is the most that can be solved "
            "(raise price_step)"
        )
    seconds = size * SECONDS_PER_STATE
    time = f"{seconds / 60:.0f} minutes" if seconds > 90 else f"{max(2, round(seconds, -1)):.0f} s"
    raise UnavailableError(
        f"the game counts {size:,} states, and the limit is {max_states:,}. --max-states {size} "
        f"would solve it{how}, for a small network in roughly {time} divided by your cores"
    )
