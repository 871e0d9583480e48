"""The robust bidder's exact ratio at a finite horizon: against idle rivals, and at worst.

To block her for a round, `items` different rivals must each pay the reserve. Her own process moves
only in rounds that are not blocked, and her demands are independent, so nothing hurts her more than
losing as many rounds as the rivals can pay for. What remains is her expected utility alone.
With a leak it also matters which rounds they block, but their means are still that one number.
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
from pseudomarket_env.scenarios.model import Scenario

_LIMIT = 25_000_000
"""In the states of `Work`. `max_states` does not apply to these inductions, which ask no policy."""
_MOST_CHOICES = 2**24
_BURST_OPERATIONS, _FEWEST_LEVELS = 10**11, 14
"""A larger game under bursts solves fewer certainties, to keep its work near the first number."""

_Rows = tuple[tuple[int, float, float, float], ...]
"""The rows of `Requested`, in a form that a cache can take."""


def guarantee(scenario: Scenario, seat: int = 0) -> float:
    """The ratio that Theorem 7.2 promises a robust bidder in `seat` as the horizon grows."""
    check_first_price(scenario)
    if broken := broken_assumptions(scenario, seat):
        raise UnavailableError(" and ".join(broken))
    if scenario.reserve < 1:
        raise UnavailableError("the theorem needs a reserve of at least 1")
    if ideal_plan(scenario, seat).utility == 0:
        raise UnavailableError("the bidder has no demand")
    return min(1 / scenario.reserve, 1 - (1 - scenario.seats[seat].share) / scenario.reserve)


def broken_assumptions(scenario: Scenario, seat: int = 0) -> list[str]:
    """The ways in which this bidder's world differs from the paper's model."""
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
    """The first bidder's ideal plan. Refuses a victim whose ratio would be 0 / 0."""
    plan = ideal_plan(scenario)
    if plan.utility == 0:
        raise InputError(
            "bidders.0.demand: the victim, who has the first seat, has no demand, so her ratio is "
            "undefined. Give her one with a value and a probability above 0."
        )
    return plan


def check_drawn(scenario: Scenario) -> None:
    """Every exact answer is about demands that are drawn from their distribution."""
    if scenario.replay:
        raise UnavailableError("demand is replayed from a log")


def idle_ratio(scenario: Scenario) -> float:
    """The robust victim's expected ratio when no rival ever bids."""
    check_first_price(scenario)
    check_drawn(scenario)
    if scenario.seats[0].bidder.persistence == 0:
        return _ratio_alone(scenario, scenario.rounds)
    return _under_bursts(scenario, 0)[0]


def worst_ratio(scenario: Scenario) -> float:
    """The least expected ratio to which any rivals can hold a robust victim who loses ties."""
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
    """Her worst case if the rivals were told her demand after each round that they leave open."""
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
    """The bound and its attack both ask this, and a sweep asks the same for each seed."""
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
    """The figure and its attack both ask this, and a sweep asks the same for each seed."""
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
    """The limit of her worst case, within the paper's model, as the horizon grows.

    She runs out of either credits or rounds that are not blocked. The guarantee is this figure for
    a bidder who wants her whole share and rivals who can use all their credits.
    """
    shares = np.array([seat.share for seat in scenario.seats]) * scenario.items
    with np.errstate(divide="ignore"):
        affordable = shares / scenario.reserve
    open_rounds = 1 - min(1.0, longest_block(affordable[1:], scenario.items))
    return min(float(affordable[0]) / victim_plan(scenario).utilization, open_rounds)


def blockable_rounds(scenario: Scenario) -> int:
    """The largest R <= rounds with sum_j min(u_j, R) >= items x R; rival j can pay u_j rounds."""
    units = np.array([paid_rounds(scenario, seat) for seat in range(1, len(scenario.seats))])
    return min(scenario.rounds, math.floor(longest_block(units, scenario.items)))


def longest_block(units: Floats, items: int) -> float:
    """With the richest i rivals each on an item throughout, the others share the other items."""
    if len(units) < items:
        return 0.0
    poorest_sums = np.cumsum(np.sort(units))[-items:]
    return float((poorest_sums / np.arange(1, items + 1)).min())


def paid_rounds(scenario: Scenario, seat: int) -> int:
    """How many rounds the seat can pay for at the reserve, up to all that she could ever book."""
    most, reserve = scenario.rounds + scenario.max_duration, millionths(scenario.reserve)
    return min(most, scenario.seats[seat].budget // reserve) if reserve else most


def requested_demands(scenario: Scenario) -> list[int]:
    """Return the places, in the victim's list, of the demands that she may have and request."""
    pairs = zip(scenario.seats[0].bidder.demand, planned_requests(scenario), strict=True)
    return [
        place for place, (demand, request) in enumerate(pairs) if demand.probability * request > 0
    ]


def _requested(scenario: Scenario) -> _Rows:
    demands, requests = scenario.seats[0].bidder.demand, planned_requests(scenario)
    pairs = ((demands[place], requests[place]) for place in requested_demands(scenario))
    rows = [(d.duration, d.value * d.duration, d.probability, request) for d, request in pairs]
    rows.append((1, 0.0, 1 - sum(row[2] for row in rows), 0.0))
    return tuple(rows)


def _columns(rows: _Rows) -> Requested:
    return Requested(*map(np.array, zip(*rows, strict=True)))


def as_ratio(scenario: Scenario, utility: float) -> float:
    """The victim's total utility over her ideal for the whole horizon."""
    return utility / (victim_plan(scenario).utility * scenario.rounds)


def _check_size(operations: float, values: int = 0) -> None:
    work = Work(operations=operations, memory=8 * values)
    work.require_fixed(_LIMIT, "set fewer rounds")


def _ratio_alone(scenario: Scenario, open_rounds: int) -> float:
    """Her expected ratio if she has the market to herself, but only for `open_rounds`."""
    demands, units = _columns(_requested(scenario)), paid_rounds(scenario, 0)
    asked = (demands.probabilities * demands.requests)[:-1]
    if len(asked) == 0:
        return as_ratio(scenario, 0.0)
    durations, kinds = np.unique(demands.durations[:-1], return_inverse=True)
    weights = (asked, asked * demands.worths[:-1])
    chances, gains = (np.bincount(kinds, weight).astype(np.float64) for weight in weights)
    passes = min(open_rounds, 2 * units / (chances @ durations) + 50 / chances.min())
    band = 20 * math.sqrt(open_rounds * (chances @ durations**2)) + 10 * durations.max()
    _check_size(passes * min(units, open_rounds, band) * len(durations))
    return as_ratio(scenario, utility_alone(open_rounds, units, durations, chances, gains))
