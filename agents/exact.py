"""The robust bidder's exact ratio at a finite horizon: against idle rivals, and at worst.

To block her for a round, `items` different rivals must each pay the reserve. Her own process moves
only in rounds that are not blocked, and her demands are independent, so nothing hurts her more than
losing as many rounds as the rivals can pay for. What remains is her expected utility alone.
"""

import math

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.compiled import compiled
from pseudomarket_env.credits import millionths
from pseudomarket_env.errors import InputError
from pseudomarket_env.ideal import IdealPlan, ideal_plan
from pseudomarket_env.scenario import Scenario

MAX_WORK = 5e10
"""The most multiplications, by a generous estimate, that an exact answer may take."""

_NEGLIGIBLE = 1e-20


class UnavailableError(Exception):
    """A figure does not exist, or cannot be computed, for this scenario. The message says why."""


def guarantee(scenario: Scenario, seat: int = 0) -> float:
    """The ratio that Theorem 7.2 promises a robust bidder in `seat` as the horizon grows."""
    if broken := broken_assumptions(scenario, seat):
        raise UnavailableError(" and ".join(broken))
    if scenario.reserve < 1:
        raise UnavailableError("the theorem needs a reserve of at least 1")
    if ideal_plan(scenario, seat).utility == 0:
        raise UnavailableError("she has no demand")
    return min(1 / scenario.reserve, 1 - (1 - scenario.seats[seat].share) / scenario.reserve)


def broken_assumptions(scenario: Scenario, seat: int = 0) -> list[str]:
    """The ways in which this bidder's world differs from the paper's model."""
    return ["her demand leaks to the rivals"] if scenario.leak > 0 and seat == 0 else []


def victim_plan(scenario: Scenario) -> IdealPlan:
    """The first bidder's ideal plan. Refuses a victim whose ratio would be 0 / 0."""
    plan = ideal_plan(scenario)
    if plan.utility == 0:
        raise InputError(
            "bidders.0.demand: the victim, who has the first seat, has no demand, so her ratio is "
            "undefined. Give her one with a value and a probability above 0."
        )
    return plan


def idle_ratio(scenario: Scenario) -> float:
    """Her expected ratio when no rival ever bids."""
    return ratio_alone(scenario, scenario.rounds)


def worst_ratio(scenario: Scenario) -> float:
    """The least expected ratio to which any rivals can hold her, when she loses ties."""
    if scenario.leak > 0:
        raise UnavailableError("her demand leaks to the rivals")
    return ratio_alone(scenario, scenario.rounds - blockable_rounds(scenario))


def long_run_worst_ratio(scenario: Scenario) -> float:
    """The limit of her worst case, within the paper's model, as the horizon grows.

    She runs out of either credits or rounds that are not blocked. The guarantee is this figure for
    a bidder who wants her whole share and rivals who can use all their credits.
    """
    shares = np.array([seat.share for seat in scenario.seats]) * scenario.items
    with np.errstate(divide="ignore"):
        affordable = shares / scenario.reserve
    open_rounds = 1 - min(1.0, _longest_block(affordable[1:], scenario.items))
    return min(float(affordable[0]) / victim_plan(scenario).utilization, open_rounds)


def blockable_rounds(scenario: Scenario) -> int:
    """The largest R <= rounds with sum_j min(u_j, R) >= items x R; rival j can pay u_j rounds."""
    units = np.array([paid_rounds(scenario, seat) for seat in range(1, len(scenario.seats))])
    return min(scenario.rounds, math.floor(_longest_block(units, scenario.items)))


def _longest_block(units: Floats, items: int) -> float:
    """With the richest i rivals each on an item throughout, the others share the other items."""
    if len(units) < items:
        return 0.0
    poorest_sums = np.cumsum(np.sort(units))[-items:]
    return float((poorest_sums / np.arange(1, items + 1)).min())


def paid_rounds(scenario: Scenario, seat: int) -> int:
    """How many rounds the seat can pay for at the reserve, up to all that she could ever book."""
    most, reserve = scenario.rounds + scenario.max_duration, millionths(scenario.reserve)
    return min(most, scenario.seats[seat].budget // reserve) if reserve else most


def requests_by_duration(scenario: Scenario) -> tuple[Ints, Floats, Floats]:
    """Each duration that she requests, its chance in a round, and its expected utility."""
    demands, plan = scenario.seats[0].bidder.demand, victim_plan(scenario)
    asked = np.array([demand.probability for demand in demands]) * plan.request_probabilities
    worth = np.array([demand.value * demand.duration for demand in demands])
    durations, kinds = np.unique([demand.duration for demand in demands], return_inverse=True)
    chances, gains = (np.bincount(kinds, w).astype(np.float64) for w in (asked, asked * worth))
    return durations[chances > 0], chances[chances > 0], gains[chances > 0]


def ratio_alone(scenario: Scenario, open_rounds: int) -> float:
    """Her expected ratio if she has the market to herself, but only for `open_rounds`."""
    durations, chances, gains = requests_by_duration(scenario)
    units = paid_rounds(scenario, 0)
    passes = min(open_rounds, 2 * units / (chances @ durations) + 50 / chances.min())
    band = 20 * math.sqrt(open_rounds * (chances @ durations**2)) + 10 * durations.max()
    if passes * min(units, open_rounds, band) * len(durations) > MAX_WORK:
        raise UnavailableError("the horizon is too long to solve in reasonable time")
    utility = _utility_alone(open_rounds, units, durations, chances, gains)
    return utility / (victim_plan(scenario).utility * scenario.rounds)


@compiled
def _utility_alone(
    rounds: int, units: int, durations: Ints, chances: Floats, gains: Floats
) -> float:
    """Sum her gains over the states (rounds passed, rounds booked), forward in time.

    `reach[booked]` is the chance that she is ever free to bid having passed `passed` rounds and
    booked `booked`; that is in round `passed + booked`. Only the band of likely states is visited.
    """
    size = min(rounds, units - durations[0] + 1)
    if size <= 0:
        return 0.0
    gain, stay = np.zeros(size), np.ones(size)
    for kind in range(len(durations)):
        affordable = max(0, units - durations[kind] + 1)
        gain[:affordable] += gains[kind]
        stay[:affordable] -= chances[kind]

    reach = np.zeros(size + durations[-1])
    reach[0] = 1.0
    total, low, high = 0.0, 0, 0
    for passed in range(rounds):
        end = min(size, rounds - passed)
        while low < end and reach[low] < _NEGLIGIBLE:
            low += 1
        booked = low
        while booked < end and booked <= high:
            chance = reach[booked]
            if chance >= _NEGLIGIBLE:
                total += chance * gain[booked]
                # A booking that she cannot pay for lands past `size`, which is never read.
                for kind in range(len(durations)):
                    reach[booked + durations[kind]] += chance * chances[kind]
                reach[booked] = chance * stay[booked]
                high = max(high, booked + durations[-1])
            booked += 1
    return total
