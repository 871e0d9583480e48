"""The Robust Bidding Policy's guarantee, and its exact ratios at a finite horizon.

**State.** The victim bids only the reserve, so her budget is the number of rounds that she can pay
for, her *units*. She loses ties, so the cheapest way to block her for a round is for `items`
different rivals to pay the reserve for it. If rival j can pay for u_j rounds, the rivals' budgets
therefore reduce to one number, the rounds that they can block::

    R = the largest whole number <= rounds with sum_j min(u_j, R) >= items * R

**Recurrence.** Let A(n, u) be the victim's expected utility alone in the market, with n rounds and
u units. It is 0 for n <= 0. Demand k has probability q(k), duration d(k) and worth w(k). She
requests it with probability r(k), which counts as 0 if d(k) > u::

    A(n, u) = sum_k q(k) * (r(k) * (w(k) + A(n - d(k), u - d(k))) + (1 - r(k)) * A(n - 1, u))

The victim's utility is A(rounds, units) with idle rivals, and A(rounds - R, units) at worst.

**Why it is exact.** A blocked round costs the victim nothing but time, and her demands are
independent. So rivals who cannot see her demand achieve no more than to take R rounds out of her
episode, and blocking the first R does just that. This covers bids at any price, on the grid or off.

With a leak it also matters which rounds are blocked, and `inductions.py` solves that exactly. Under
bursts, `bursts.py` gives the exact idle ratio, and a lower bound on the worst case.
"""

import math
from functools import lru_cache

import numpy as np

from pseudomarket_env.agents.solvers.first_price import check_first_price
from pseudomarket_env.agents.solvers.robust.bursts import BurstChoices, induce_bursts
from pseudomarket_env.agents.solvers.robust.inductions import (
    Choices,
    Requested,
    utility_against_informed,
    utility_alone,
)
from pseudomarket_env.agents.solvers.work import Work
from pseudomarket_env.arrays import Floats
from pseudomarket_env.errors import InputError, UnavailableError
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.ideal_utility import IdealPlan, ideal_plan, planned_requests
from pseudomarket_env.scenarios.loading import ScenarioSource, as_scenario
from pseudomarket_env.scenarios.model import Scenario

_LIMIT = 25_000_000
"""The most work, in the states of `Work`. These solvers ignore `max_states`."""
_MOST_CHOICES = 2**24
_BURST_OPERATIONS, _FEWEST_LEVELS = 10**11, 14
"""Under bursts, a larger game gets fewer levels of certainty, to keep near this many operations."""

_Rows = tuple[tuple[int, float, float, float], ...]
"""The rows of `Requested`, in a form that a cache can take."""


def guarantee(scenario: ScenarioSource, seat: int = 0) -> float:
    """Return the long-run ratio that the paper promises the Robust Bidding Policy.

    For a reserve r of at least 1, Theorem 7.2 promises this fraction of the bidder's ideal utility
    as the horizon grows, whatever her rivals do::

        min(1 / r, 1 - (1 - share) / r)

    It is 1/2 at r = 2, and is highest at r = 2 - share. At a finite horizon the bidder can get less
    without contradicting the theorem, so compare measured ratios with `worst_ratio`.

    Args:
        scenario: The market, in any form that `load_scenario` takes.
        seat: The bidder's seat, counted from 0.

    Returns:
        The promised expected utility, as a fraction of the bidder's ideal utility.

    Raises:
        UnavailableError: If the theorem does not apply. That is so under a mechanism other than the
            first-price auction, with a reserve below 1, and for a bidder who has no demand, whose
            demand leaks, comes in bursts or is replayed, or whose requests rest on a wrong belief.
        InputError: If there is no such seat.

    Example:
        >>> from pseudomarket_env import load_scenario
        >>> from pseudomarket_env.agents import guarantee
        >>> guarantee(load_scenario("duel"))
        0.5
        >>> round(guarantee(load_scenario("duel", reserve=1.8)), 3)  # The share is 0.2.
        0.556
    """
    scenario = as_scenario(scenario)
    check_first_price(scenario)
    if broken := broken_assumptions(scenario, seat):
        raise UnavailableError(" and ".join(broken))
    if scenario.reserve < 1:
        raise UnavailableError("the theorem needs a reserve of at least 1")
    if ideal_plan(scenario, seat).utility == 0:
        raise UnavailableError("the bidder has no demand")
    return min(1 / scenario.reserve, 1 - (1 - scenario.seats[seat].share) / scenario.reserve)


def broken_assumptions(scenario: Scenario, seat: int = 0) -> list[str]:
    """Return the ways in which the scenario differs from the paper's model for this bidder."""
    if scenario.replay:
        return ["demand is replayed from a log"]
    ideal, planned = ideal_plan(scenario, seat), planned_requests(scenario, seat)
    differences = {
        "the victim's demand leaks to the rivals": scenario.leak > 0 and seat == 0,
        "demand comes in bursts": scenario.seats[seat].bidder.persistence > 0,
        "the plan rests on a wrong belief": not np.allclose(
            planned, ideal.request_probabilities, 0, 1e-9
        ),
    }
    return [difference for difference, present in differences.items() if present]


def victim_plan(scenario: Scenario) -> IdealPlan:
    """Return the victim's ideal plan, or raise `InputError` if her ratio would be 0 / 0."""
    plan = ideal_plan(scenario)
    if plan.utility == 0:
        raise InputError(
            "bidders.0.demand: the victim, who has the first seat, has no demand, so her ratio is "
            "undefined. Give her one with a value and a probability above 0."
        )
    return plan


def check_drawn(scenario: Scenario) -> None:
    """Raise `UnavailableError` if demand is replayed from a log, which no exact solver covers."""
    if scenario.replay:
        raise UnavailableError("demand is replayed from a log")


def idle_ratio(scenario: ScenarioSource) -> float:
    """Return the Robust Bidding Policy's exact ratio when no rival ever bids.

    An attacker's result is read between this figure and `worst_ratio`. It can be far below 1,
    because the victim pays the reserve even when she is alone, and so runs out of credits. It is
    computed without simulation, also for bursty demand. See docs/reference/rules.md.

    Args:
        scenario: The market, in any form that `load_scenario` takes. Its first bidder is the
            victim.

    Returns:
        The victim's expected utility as a fraction of her ideal utility.

    Raises:
        UnavailableError: If the mechanism is not the first-price auction, demand is replayed from a
            log, or the horizon is too long to compute.
        InputError: If the victim has no demand, so that her ratio is undefined.

    Example:
        >>> from pseudomarket_env import load_scenario
        >>> from pseudomarket_env.agents import idle_ratio
        >>> round(idle_ratio(load_scenario("duel")), 3)
        0.48
        >>> round(idle_ratio(load_scenario("duel", reserve=1.5)), 3)  # The credits last longer.
        0.624
    """
    scenario = as_scenario(scenario)
    check_first_price(scenario)
    check_drawn(scenario)
    if scenario.seats[0].bidder.persistence == 0:
        return _ratio_alone(scenario, scenario.rounds)
    return _under_bursts(scenario, 0)[0]


def worst_ratio(scenario: ScenarioSource) -> float:
    """Return the lowest ratio to which any rivals can hold the Robust Bidding Policy.

    The figure is exact at the scenario's horizon, for any number of items and with or without a
    leak. It covers rivals who bid any price, on the grid or off it. Under another tie rule the
    victim does no worse. For any other policy, use `best_response`. See docs/methods/worst-case.md.

    Args:
        scenario: The market, in any form that `load_scenario` takes. Its first bidder is the
            victim, and is taken to lose all ties.

    Returns:
        The victim's expected utility as a fraction of her ideal utility.

    Raises:
        UnavailableError: If the mechanism is not the first-price auction, demand is replayed from a
            log, or the horizon is too long to compute. Also if the victim's demand is bursty,
            unless the rivals can block every round or none.
        InputError: If the victim has no demand, so that her ratio is undefined.

    Example:
        >>> from pseudomarket_env import load_scenario
        >>> from pseudomarket_env.agents import worst_ratio
        >>> round(worst_ratio(load_scenario("duel")), 3)
        0.448
        >>> round(worst_ratio(load_scenario("duel", leak=0.25)), 3)
        0.355
    """
    scenario = as_scenario(scenario)
    check_first_price(scenario)
    check_drawn(scenario)
    blocks = blockable_rounds(scenario)
    if blocks == 0:
        return idle_ratio(scenario)
    if blocks == scenario.rounds:
        return as_ratio(scenario, 0.0)
    if scenario.seats[0].bidder.persistence > 0:
        raise UnavailableError("with bursty demand, the best attack depends on the whole history")
    if scenario.leak == 0:
        return _ratio_alone(scenario, scenario.rounds - blocks)
    return _under_a_leak(scenario)[0]


def burst_lower_bound(scenario: Scenario) -> float:
    """Return a lower bound on the robust victim's worst case under bursts (see `bursts.py`)."""
    check_first_price(scenario)
    check_drawn(scenario)
    return _under_bursts(scenario, blockable_rounds(scenario))[0]


def choices_under_bursts(scenario: Scenario) -> BurstChoices:
    """Return the rivals' choices behind `burst_lower_bound`.

    The demands that they are told are the victim's `requested_demands`, then all her others.
    """
    check_first_price(scenario)
    check_drawn(scenario)
    return _under_bursts(scenario, blockable_rounds(scenario))[1]


def choices_under_a_leak(scenario: Scenario) -> Choices | None:
    """Return the rivals' choices that attain `worst_ratio`, or None if they are too many to keep.

    Their views are the victim's `requested_demands`, then all her others, then no leak.
    """
    return _under_a_leak(scenario)[1]


def _under_bursts(scenario: Scenario, blocks: int) -> tuple[float, BurstChoices]:
    rows, units = _requested(scenario), paid_rounds(scenario, 0)
    sizes, layers = (scenario.rounds - blocks, units, blocks), max(row[0] for row in rows) + 3
    values = (units + 1) * (blocks + 1) * len(rows)
    _check_size(sizes[0] * values * 3, values * layers)
    # Without blocks the rivals have no choice, so what they know does not matter.
    levels = max(_BURST_OPERATIONS // max(1, sizes[0] * values), _FEWEST_LEVELS) if blocks else 0
    persistence = scenario.seats[0].bidder.persistence
    utility, choices = _induce_bursts(sizes, scenario.leak, persistence, rows, levels)
    return as_ratio(scenario, utility), choices


@lru_cache(maxsize=2)
def _induce_bursts(
    sizes: tuple[int, int, int], leak: float, persistence: float, rows: _Rows, levels: int
) -> tuple[float, BurstChoices]:
    """Run `induce_bursts`, cached for the bound, its attack and each seed of a sweep."""
    return induce_bursts(sizes, leak, persistence, _columns(rows), levels)


def _under_a_leak(scenario: Scenario) -> tuple[float, Choices | None]:
    rows, units, blocks = _requested(scenario), paid_rounds(scenario, 0), blockable_rounds(scenario)
    states, layers = (units + 1) * (blocks + 1), max(row[0] for row in rows) + 1
    _check_size(scenario.rounds * states * (len(rows) + 2), states * layers)
    utility, choices = _induce_leak(scenario.rounds, units, blocks, scenario.leak, rows)
    return as_ratio(scenario, utility), choices


@lru_cache(maxsize=4)
def _induce_leak(
    rounds: int, units: int, blocks: int, leak: float, rows: _Rows
) -> tuple[float, Choices | None]:
    """Run `utility_against_informed`, cached for the figure, its attack and a sweep's seeds."""
    shape = (rounds, units + 1, len(rows) + 1)
    keep = math.prod(shape) <= _MOST_CHOICES
    room = min(math.prod(shape) * blocks, 2 * _MOST_CHOICES) * keep
    choices = Choices(
        np.zeros((*shape, 2) if keep else (0,) * 4, np.int32), np.zeros(room, np.int32)
    )
    demands = _columns(rows)
    utility, changes = utility_against_informed(rounds, units, blocks, leak, demands, choices)
    return utility, choices if keep and changes <= room else None


def long_run_worst_ratio(scenario: Scenario) -> float:
    """Return the limit of the robust victim's worst case as the horizon grows.

    This holds in the paper's model, with neither a leak nor bursts. The victim runs out of either
    credits or unblocked rounds. The guarantee is this figure for a bidder who wants her whole
    share, and rivals who can use all their credits.
    """
    shares = np.array([seat.share for seat in scenario.seats]) * scenario.items
    with np.errstate(divide="ignore"):
        affordable = shares / scenario.reserve
    open_rounds = 1 - min(1.0, longest_block(affordable[1:], scenario.items))
    return min(float(affordable[0]) / victim_plan(scenario).utilization, open_rounds)


def blockable_rounds(scenario: Scenario) -> int:
    """Return how many rounds the rivals can pay to block, which is R in the module's docstring."""
    units = np.array([paid_rounds(scenario, seat) for seat in range(1, len(scenario.seats))])
    return min(scenario.rounds, math.floor(longest_block(units, scenario.items)))


def longest_block(units: Floats, items: int) -> float:
    """Return for how long rivals who can pay for `units` rounds each can keep every item taken.

    A rival holds one item at a time. So even if the richest `items - i` rivals each hold one
    throughout, the others must pay for the remaining i items. The tightest such limit is the
    answer.
    """
    if len(units) < items:
        return 0.0
    poorest_sums = np.cumsum(np.sort(units))[-items:]
    return float((poorest_sums / np.arange(1, items + 1)).min())


def paid_rounds(scenario: Scenario, seat: int) -> int:
    """Return how many rounds a seat can pay for at the reserve, up to all it could book."""
    most, reserve = scenario.rounds + scenario.max_duration, millionths(scenario.reserve)
    return min(most, scenario.seats[seat].budget // reserve) if reserve else most


def requested_demands(scenario: Scenario) -> list[int]:
    """Return the places, in the victim's list, of the demands that she may have and request."""
    pairs = zip(scenario.seats[0].bidder.demand, planned_requests(scenario), strict=True)
    return [
        place for place, (demand, request) in enumerate(pairs) if demand.probability * request > 0
    ]


def _requested(scenario: Scenario) -> _Rows:
    """Return the rows of `Requested`. The last gathers the demands that are never requested."""
    demands, requests = scenario.seats[0].bidder.demand, planned_requests(scenario)
    pairs = ((demands[place], requests[place]) for place in requested_demands(scenario))
    rows = [(d.duration, d.value * d.duration, d.probability, request) for d, request in pairs]
    rows.append((1, 0.0, 1 - sum(row[2] for row in rows), 0.0))
    return tuple(rows)


def _columns(rows: _Rows) -> Requested:
    return Requested(*map(np.array, zip(*rows, strict=True)))


def as_ratio(scenario: Scenario, utility: float) -> float:
    """Convert the victim's total utility in an episode to a fraction of her ideal utility."""
    return utility / (victim_plan(scenario).utility * scenario.rounds)


def _check_size(operations: float, values: int = 0) -> None:
    """Raise `UnavailableError` if so many operations, or stored `values`, are over the limit."""
    work = Work(operations=operations, memory=8 * values)
    work.require_fixed(_LIMIT, "set fewer rounds")


def _ratio_alone(scenario: Scenario, open_rounds: int) -> float:
    """Return the victim's expected ratio if she has the market to herself for `open_rounds`."""
    demands, units = _columns(_requested(scenario)), paid_rounds(scenario, 0)
    asked = (demands.probabilities * demands.requests)[:-1]
    if len(asked) == 0:
        return as_ratio(scenario, 0.0)
    # Demands of equal duration change the state in the same way, so they are merged.
    durations, kinds = np.unique(demands.durations[:-1], return_inverse=True)
    weights = (asked, asked * demands.worths[:-1])
    chances, gains = (np.bincount(kinds, weight).astype(np.float64) for weight in weights)
    # These two only estimate the work: how many passes it takes until the victim's credits are
    # almost surely gone, and how wide the band of likely states is.
    passes = min(open_rounds, 2 * units / (chances @ durations) + 50 / chances.min())
    band = 20 * math.sqrt(open_rounds * (chances @ durations**2)) + 10 * durations.max()
    _check_size(passes * min(units, open_rounds, band) * len(durations))
    return as_ratio(scenario, utility_alone(open_rounds, units, durations, chances, gains))
