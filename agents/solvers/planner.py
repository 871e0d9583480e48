"""The planned attacker, a best response on a coarse grid for games too large to solve exactly.

**State and recurrence.** They are those of `induction.py`. The state x is who holds an item for how
long, the rivals' pooled credits and the victim's budget. With q(k) the probability of her demand k,
and a the rivals' joint bid, her future utility in step t is::

    Q(k, a) = E[the victim's gain in step t + V(t + 1, next state) | k, a]
    V(t, x) = (1 - leak) * min_a sum_k q(k) Q(k, a)  +  leak * sum_k q(k) min_a Q(k, a)

This module chooses approximations that fit a limit on time or on states:

- Only some budgets are solved, and V is interpolated linearly between them.
- Over a long horizon, one step stands for several rounds and as many payments.
- Similar kinds of demand are merged, and the rivals get fewer durations and joint bids.
- The victim's policy is queried once for several steps. If it states no probabilities, they are
  estimated from sampled bids.

**Why it is only an attack.** These approximations can err in either direction, so V bounds nothing
and is never reported. The moves are played in the real market like any attacker's, and the measured
ratio is an upper bound on the worst case, up to sampling error.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.memory_check import WHY_NO_EXACT_FIGURE
from pseudomarket_env.agents.robust import is_robust
from pseudomarket_env.agents.solvers.first_price import check_first_price
from pseudomarket_env.agents.solvers.induction import Problem, Resolution, induce
from pseudomarket_env.agents.solvers.rival_moves import Rivals, list_moves
from pseudomarket_env.agents.solvers.rival_table import RivalTable
from pseudomarket_env.agents.solvers.robust.attacks import BurstBlocker
from pseudomarket_env.agents.solvers.robust.bounds import blockable_rounds, longest_block
from pseudomarket_env.agents.solvers.victim_bids import (
    SampledBids,
    StatedBids,
    VictimBids,
    some_observations,
)
from pseudomarket_env.agents.solvers.work import OPERATIONS_PER_STATE, SECONDS_PER_STATE
from pseudomarket_env.arrays import Ints
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.market.actions import price_unit
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period

MAX_BOOKING, MOST_PLANNED = 512, 10**9
SECONDS = 40.0
"""The default time on one core for querying the victim. The induction gets as much again."""

_BYTES = 2**29
_MOST_KINDS, _MOST_STATED, _MOST_BIDS, _FEW_MOVES = 24, 400, 200, 400
_FEWEST_NODES, _ENOUGH_NODES, _MOST_NODES = 4, 48, 256
_MOST_STEPS, _FEWEST_ASKS, _FEWEST_DRAWS, _SHARING = 20_000, 40, 24, 4
_LEVELS = 8
"""How many levels of the rivals' certainty are solved under bursts."""
_SECONDS_PER_ROW = SECONDS_PER_STATE / 4


def plan(
    scenario: Scenario,
    victim: Policy,
    states: int | None = None,
    seed: int = 0,
    advance: Callable[[float], None] = lambda fraction: None,
) -> RivalTable | BurstBlocker:
    """Plan an attack on a victim without memory.

    Args:
        scenario: The market.
        victim: Her policy. Under bursts, the Robust Bidding Policy gets a `BurstBlocker`, whatever
            `states` is.
        states: About the most states to solve. By default, as many as take about a minute.
        seed: Fixes the draws of a victim whose bids are sampled.
        advance: Called with the fraction of the work that is done.

    Returns:
        The attacker.

    Raises:
        UnavailableError: If the victim has memory, or `planner_refusal` gives a reason.
    """
    if reason := planner_refusal(scenario) or WHY_NO_EXACT_FIGURE.get(profile(victim).memory):
        raise UnavailableError(reason)
    # The rivals have a choice to make only if they can block some rounds and not all.
    choice = 0 < blockable_rounds(scenario) < scenario.rounds
    if choice and scenario.seats[0].bidder.persistence > 0 and is_robust(victim, scenario):
        with suppress(UnavailableError):
            return BurstBlocker(scenario)
    scenario = planning_market(scenario)
    bids = _victim_bids(scenario, victim)
    slowness = _slowness(bids, scenario) if states is None else 1
    return plan_against(scenario, bids, states, seed, advance, slowness=slowness)


def plan_against(
    scenario: Scenario,
    bids: VictimBids,
    states: int | None,
    seed: int,
    advance: Callable[[float], None],
    part: float = 1.0,
    slowness: int = 1,
) -> RivalTable:
    """Plan an attack on `bids`, in a scenario that `planning_market` has returned.

    It uses the fraction `part` of the states or of the default time. A victim with a `slowness` of
    n is queried n times less.
    """
    problem, seconds = _problem(scenario, bids), SECONDS * part
    most = None if states is None else states * part
    resolution, reuse = _resolution(problem, most, seconds, seconds / _SECONDS_PER_ROW / slowness)
    choices = induce(problem, resolution, advance, reuse, seed).choices
    return RivalTable(problem, resolution, choices)


def planning_market(scenario: Scenario) -> Scenario:
    """Return the market to plan in.

    That is the scenario itself, unless it replays a log. Demands are then drawn with the
    frequencies and the persistence of the log's training period.
    """
    if scenario.replay:
        return load_scenario(in_period(scenario, "training"), replay=False)
    return scenario


def planner_refusal(scenario: Scenario) -> str | None:
    """Return the reason why no attack can be planned in this market, or None if one can."""
    try:
        check_first_price(scenario)
    except UnavailableError as reason:
        return str(reason)
    if scenario.max_duration > MAX_BOOKING:
        return f"it plans for bookings of up to {MAX_BOOKING} rounds"
    return None


def _victim_bids(scenario: Scenario, victim: Policy) -> VictimBids:
    """Use the victim's stated probabilities if they are few and reliable, or else sample."""
    if scenario.max_price / scenario.price_step * scenario.max_duration <= _MOST_STATED:
        with suppress(UnavailableError):
            (stated := StatedBids(scenario, victim)).check_honest(keep_auditing=False)
            return stated
    return SampledBids(scenario, victim)


def _problem(scenario: Scenario, bids: VictimBids) -> Problem:
    """Set up the game, with fewer kinds of demand and fewer moves where there would be too many."""
    kinds, menu, longest = DemandKinds(scenario, 0), bids.menu, scenario.max_duration
    if len(kinds) > _MOST_KINDS:
        kinds.merge(_MOST_KINDS)
    durations = (
        list(range(1, longest + 1)) if len(menu.prices) * longest <= _MOST_BIDS else [1, longest]
    )
    if scenario.items > 1 and longest > 16:
        durations = [1]
    few = (
        math.comb(len(menu.prices) * len(durations) + scenario.items, min(scenario.items, 3))
        <= _FEW_MOVES
    )
    rivals = Rivals(
        "pooled" if few else "in step",
        len(scenario.seats) - 1,
        scenario.items,
        tuple(menu.prices.tolist()),
        millionths(scenario.reserve),
        tuple(sorted(set(durations))),
    )
    return Problem(
        scenario, kinds, bids, *list_moves(rivals, tuple(menu.durations.tolist())), _LEVELS
    )


def _slowness(victim: VictimBids, scenario: Scenario) -> int:
    """Time the victim's policy, and return how many times slower it is than a small network.

    The answer is rounded down to a power of 4, so that noise in the timing seldom changes the plan.
    """
    seen, times = some_observations(scenario)[-4096 // victim.draws :], []
    for _ in range(3):
        start = time.perf_counter()
        victim.chances(seen, np.random.default_rng(0))
        times.append((time.perf_counter() - start) / (len(seen) * victim.draws))
    return int(4 ** max(0, math.floor(math.log(max(min(times), 1e-9) / _SECONDS_PER_ROW, 4))))


def _resolution(
    problem: Problem, states: float | None, seconds: float, rows: float
) -> tuple[Resolution, int]:
    """Return the finest resolution within the limits, and for how many steps a query is reused.

    The limit is `states`, or without that the `seconds` of the induction. `rows` is how many
    observations the victim's policy may be given. Her future utility is smooth in the rivals'
    credits, but jumps with her own. So the rivals' nodes are thinned first. Only then are her
    budgets and the rounds thinned, both by the same factor, the pace.
    """
    scenario, menu = problem.scenario, problem.victim.menu
    # There is one credit for each item and round, so that is the scale of prices in any market.
    unit = price_unit(menu.prices)
    spacing = unit if unit >= MILLION // 8 else MILLION // 4
    endowment = scenario.rivals_budget()
    whole = endowment // spacing + 1
    observations = len(problem.moves.frees) * len(problem.kinds)
    # The rivals would exploit the noise in a few sampled bids. So neighbouring nodes share one
    # larger sample.
    sharing = _SHARING if problem.victim.draws > 1 else 1
    cells = (scenario.seats[0].budget // spacing + 1) * _ENOUGH_NODES / sharing * _FEWEST_ASKS
    problem.victim.draws = min(
        problem.victim.draws, max(_FEWEST_DRAWS, int(rows / observations / cells))
    )
    per_ask = observations * problem.victim.draws / sharing
    kept_bytes = (
        8
        * len(problem.moves.frees)
        * len(problem.beliefs.chances)
        * (menu.least_budgets.size + 2 * len(menu.prices))
    )

    def most_nodes(pace: int) -> int:
        """Return how many nodes fit within every limit at this pace."""
        steps, budgets = (
            -(-scenario.rounds // pace),
            scenario.seats[0].budget // (spacing * pace) + 1,
        )
        cells = steps * budgets
        limits = [
            _BYTES
            / (
                problem.memory(steps, budgets, 2)
                - problem.memory(steps, budgets, 1)
                + budgets * kept_bytes
            ),
            seconds / SECONDS_PER_STATE * OPERATIONS_PER_STATE / problem.operations / cells
            if states is None
            else states / problem.decisions / cells,
            # The victim must be queried in at least `_FEWEST_ASKS` steps.
            rows / (per_ask * budgets * min(steps, _FEWEST_ASKS)) if states is None else math.inf,
            _MOST_NODES if states is None else math.inf,
        ]
        return int(min(limits))

    pace = -(-scenario.rounds // _MOST_STEPS)
    while pace < scenario.rounds and most_nodes(pace) < np.clip(
        whole // pace // 12, _FEWEST_NODES, _ENOUGH_NODES
    ):
        pace = math.ceil(pace * 1.1)
    nodes = _nodes(endowment, spacing * pace, _stranded(scenario), max(2, most_nodes(pace)))
    asks = scenario.rounds / pace * (scenario.seats[0].budget // (spacing * pace) + 1) * len(nodes)
    resolution = Resolution(spacing * pace, [nodes], pace, sharing, _stranded(scenario))
    return resolution, math.ceil(asks * per_ask / rows)


def _stranded(scenario: Scenario) -> int:
    """Return the rivals' credits that cannot be used for blocking.

    Blocking takes a different rival for each item, so a rival who is much richer than the others
    still has credits when they have run out.
    """
    budgets = np.array([seat.budget for seat in scenario.seats[1:]])
    useful = scenario.items * longest_block(budgets, scenario.items)
    return int(budgets.sum() - round(useful)) if useful else 0


def _nodes(endowment: int, spacing: int, stranded: int, count: int) -> Ints:
    """Return up to `count` pooled budgets to solve, rising, and closest together near the lowest.

    Each is a whole number of `spacing` below the `endowment`, so that real payments can reach it.
    """
    most = (endowment - stranded) // spacing
    even = np.linspace(0, 1, min(count, most + 1))
    # Nodes are at least one step apart. The power puts most of the other steps at the rich end.
    left = np.arange(len(even)) + np.rint((most + 1 - len(even)) * even**1.6).astype(np.int64)
    return endowment - (most - left) * spacing
