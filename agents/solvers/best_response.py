"""The exact best response to a policy that states its probabilities, and loses ties."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.solvers.any_mechanism.response import respond
from pseudomarket_env.agents.solvers.first_price import NEVER
from pseudomarket_env.agents.solvers.induction import Problem, Resolution, induce
from pseudomarket_env.agents.solvers.rival_moves import (
    MAX_MOVES,
    TOO_MANY_MOVES,
    Rivals,
    list_moves,
)
from pseudomarket_env.agents.solvers.rival_table import RivalTable
from pseudomarket_env.agents.solvers.robust.bounds import as_ratio, check_drawn
from pseudomarket_env.agents.solvers.victim_bids import StatedBids
from pseudomarket_env.agents.solvers.work import MOST_STATES, Work
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.market.actions import price_unit
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.model import Scenario

_MOST_PAYERS = 100
_LEVELS = (20, 10)
"""Of the rivals' certainty under bursts. The first that fits is used, and otherwise none."""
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
    told_every_round: bool = False
    """Whether, under bursts, they were told every past demand, for want of room to do better."""


def solve_response(
    scenario: Scenario,
    victim: Policy,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> BestResponse:
    """Solve the rivals' problem. Raises `UnavailableError` at once where that cannot be done.

    Each rival has her own budget where that fits in `max_states`, and otherwise they pool them.
    The code below is the first-price auction's own, and other mechanisms have a general induction.
    """
    if not scenario.mechanism.is_default:
        ratio, attacker = respond(scenario, StatedBids(scenario, victim), max_states, advance)
        return BestResponse(ratio, False, attacker)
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
    bids.check_audit()
    bursty = scenario.seats[0].bidder.persistence > 0
    always = bursty and not (apart or pooled)[0].levels
    return BestResponse(ratio, bursty or why_pooled is not None, table, why_pooled, always)


def ratio_unattacked(
    scenario: Scenario,
    victim: Policy,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> float:
    """The victim's exact ratio when no rival ever bids."""
    bids = StatedBids(scenario, victim)
    if not scenario.mechanism.is_default:
        return respond(scenario, bids, max_states, advance, alone=True)[0]
    game = _exact_game(scenario, bids, "idle", max_states)
    bids.check_honest()
    ratio, _ = _solve(*game, advance)
    bids.check_audit()
    return ratio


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
    rival_budgets = others if kind == "apart" else [sum(others)]
    if len(rival_budgets) > _MOST_PAYERS:
        raise UnavailableError(f"there are over {_MOST_PAYERS} rivals")
    amounts = 1 if kind == "idle" else sum(each // unit for each in rival_budgets) + 1
    nodes = 1 if kind == "idle" else math.prod(each // unit + 1 for each in rival_budgets)
    budgets = first // unit + 1
    states, chances = scenario.rounds * budgets, len(kinds) * (1 + menu.least_budgets.size)
    # Listing the moves takes up to a second, so a game that no limit admits is refused first. No
    # node takes fewer than 20 operations.
    Work(states * amounts, chances, 20 * states * nodes).require(MOST_STATES)
    most = 0 if kind == "idle" else min(scenario.items, len(others), 20)
    if math.comb(int((menu.least_budgets < NEVER).sum()) + most, most) > MAX_MOVES:
        raise UnavailableError(TOO_MANY_MOVES)
    prices, durations = tuple(menu.prices.tolist()), tuple(menu.durations.tolist())
    rivals = Rivals(
        kind, len(others), scenario.items, prices, millionths(scenario.reserve), durations
    )
    problem = Problem(scenario, kinds, bids, *list_moves(rivals, durations))

    def work_of(problem: Problem) -> Work:
        return Work(
            states=states * amounts * len(problem.moves.frees),
            chances=chances,
            operations=states * nodes * problem.operations,
            memory=problem.memory(scenario.rounds, budgets, nodes),
        )

    pooled = kind == "pooled" and len(others) > 1
    work_of(problem).require(max_states, " with the rivals' credits pooled" if pooled else "")
    if scenario.seats[0].bidder.persistence > 0 and kind != "idle":
        finer = (replace(problem, levels=levels) for levels in _LEVELS)
        problem = next((each for each in finer if work_of(each).fits(max_states)), problem)
    lowest = [each if kind == "idle" else each % unit for each in rival_budgets]
    return problem, Resolution(
        unit,
        [np.arange(low, each + 1, unit) for low, each in zip(lowest, rival_budgets, strict=True)],
    )
