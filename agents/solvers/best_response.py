"""The rivals' best response to a victim who states her action probabilities and loses ties.

This module chooses the game to solve. `induction.py` solves it, and gives the recurrence in full.

**State.** The round t and x = (who holds an item for how long, the victim's budget, the rivals'
budgets). Every payment is a multiple of the greatest common divisor of the grid's prices, so the
budgets that can occur are finitely many, and all of them are solved.

**Recurrence.** V(t, x) is the victim's expected utility from round t on, and is 0 after the last
round. With q(k) the probability of her demand k, and a the rivals' joint bid::

    Q(k, a) = E[the victim's gain in round t + V(t + 1, next state) | k, a]
    V(t, x) = (1 - leak) * min_a sum_k q(k) Q(k, a)  +  leak * sum_k q(k) min_a Q(k, a)

**What the result is.** Against a fixed policy without memory, the rivals face a Markov decision
process, so the result is the exact worst case over all attacks on the price grid. In two cases the
rivals are given help, which makes it a lower bound:

- If a budget for each rival takes too many states, the rivals pool their credits. Pooled rivals can
  make every bid that separate ones can.
- Under bursts they are told some of the victim's past demands, which they are free to ignore.

Mechanisms other than the first-price auction go to `any_mechanism/response.py`.
"""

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
"""Numbers of certainty levels to try under bursts. The first that fits `max_states` is used.

If neither fits, the rivals are told the victim's demand after every round.
"""
_Kind = Literal["apart", "pooled", "idle"]


@dataclass(frozen=True)
class BestResponse:
    """The result of `best_response`, with the victim's worst case and the attack behind it.

    The worst case is taken over all bids on the price grid, and the victim loses every tie. See
    docs/methods/worst-case.md for how it is computed.

    Attributes:
        ratio: The victim's expected utility under the attack, as a fraction of her ideal utility.
        lower_bound: False if `ratio` is exact. True if the solver gave the rivals help, so that the
            true worst case is at least `ratio`. That happens when their credits are pooled, and
            under bursty demand, where they are told some of the victim's past demands.
        attacker: The policy that plays the attack. Give it wherever an attacker or rivals are asked
            for. With several items it gives each rival her own bid, and attacks only in the
            scenario that it was computed for. If `lower_bound` is true, it plays without the help,
            and may leave the victim more than `ratio`.
        why_pooled: Why the rivals' credits were pooled into one budget, or None if they were not.
        told_every_round: Whether, under bursty demand, the rivals were told the victim's demand
            after every round, because a tighter bound did not fit in `max_states`. The bound is
            then much looser.

    Example:
        >>> from pseudomarket_env import load_scenario
        >>> from pseudomarket_env.agents import best_response
        >>> response = best_response(load_scenario("duel", rounds=30), "robust")
        >>> round(response.ratio, 3), response.lower_bound, response.why_pooled
        (0.344, False, None)
    """

    ratio: float
    lower_bound: bool
    attacker: Policy
    why_pooled: str | None = None
    told_every_round: bool = False


def solve_response(
    scenario: Scenario,
    victim: Policy,
    max_states: int = DEFAULT_MAX_STATES,
    advance: Callable[[float], None] = lambda fraction: None,
) -> BestResponse:
    """Return the best response to a victim whose policy is already loaded.

    Each rival has her own budget where that fits in `max_states`, and otherwise the rivals pool
    their credits. `advance` is called with the fraction of the work that is done.

    Raises:
        UnavailableError: If the game is too large, which is known before any solving, or if the
            victim's stated probabilities cannot be relied on.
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
    # The attacker's observation shows only the sum of the rivals' budgets, so playing from that
    # observation needs a table for the pooled game as well.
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
    """Return the victim's exact ratio when no rival ever bids.

    This is the same induction, with passing as the rivals' only move.
    """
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
    """Set up the game with every budget that can occur, or raise `UnavailableError` if too large.

    `kind` says whether the rivals keep their budgets apart, pool them, or never bid.
    """
    check_drawn(scenario)
    kinds, menu, unit = DemandKinds(scenario, 0), bids.menu, price_unit(bids.menu.prices)
    first, *others = (seat.budget for seat in scenario.seats)
    rival_budgets = others if kind == "apart" else [sum(others)]
    if len(rival_budgets) > _MOST_PAYERS:
        raise UnavailableError(f"there are over {_MOST_PAYERS} rivals")
    # The victim sees only the sum of the rivals' budgets, so her policy is queried once for each
    # sum (`amounts`). The induction visits every combination of their budgets (`nodes`).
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
    # A budget falls in whole units, so its remainder is never spent. Idle rivals spend nothing.
    lowest = [each if kind == "idle" else each % unit for each in rival_budgets]
    return problem, Resolution(
        unit,
        [np.arange(low, each + 1, unit) for low, each in zip(lowest, rival_budgets, strict=True)],
    )
