"""A bidder's ideal utility: the most that she can gain per round, alone, within her share.

Lemma 4.1 of the paper gives it as a linear program. Let x_i be the probability that, in a round in
which the bidder holds no item, she has demand i (value v_i, duration k_i, probability p_i) and
requests it. With c = min(1, share x items), the program is::

    maximise  u = sum x_i v_i k_i / (1 + sum x_i (k_i - 1))
    so that   sum x_i (k_i - c (k_i - 1)) <= c,    0 <= x_i <= p_i.

The denominator is the expected number of rounds from one chance to request to the next, and the
constraint says that she holds an item in at most a fraction c of all rounds.

For a fixed u, this is a fractional knapsack of capacity c. Demand i has size k_i - c (k_i - 1), and
gains v_i k_i - u (k_i - 1): its total value, less what she forgoes in the later rounds of the
booking, when she cannot request. Dinkelbach's method solves the knapsack, sets u to the utility of
that solution, and repeats until u stops rising, which happens at the optimum. Among equally good
demands, she requests the shortest first.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.errors import InputError, shown, whole_number
from pseudomarket_env.scenarios.loading import ScenarioSource, as_scenario
from pseudomarket_env.scenarios.model import Bidder, Demand, Scenario

LEAST_SHARE = 1e-15
_ROUNDING = 1e-12


@dataclass(frozen=True)
class IdealPlan:
    """The best that a bidder can do in the long run with no competition, within her share.

    `ideal_plan` computes it. A bidder's *ratio* in any report is her expected total utility divided
    by `utility` times the number of rounds.

    Attributes:
        utility: The bidder's ideal utility per round, which is `v*` in the paper.
        utilization: The fraction of rounds in which she then holds an item, which is beta in the
            paper. It is at most her share times the number of items.
        request_probabilities: For each entry of her `demand`, the probability that she requests an
            item when she has that demand and holds none.

    Example:
        The lab in "duel" requests all its valuable demands, and fills its share with the others.

        >>> from pseudomarket_env import ideal_plan, load_scenario
        >>> plan = ideal_plan(load_scenario("duel"))
        >>> [round(probability, 3) for probability in plan.request_probabilities]
        [1.0, 0.187]
        >>> round(plan.utilization, 3)
        0.2
    """

    utility: float
    utilization: float
    request_probabilities: tuple[float, ...]


class _Solution(NamedTuple):
    """An ideal plan, with the details that `planned_requests` needs."""

    plan: IdealPlan
    requests: dict[tuple[float, int], float]
    """The request probability of each (value, duration) that is possible and has a value."""
    last: tuple[float, int] | None
    """The (value, duration) of the marginal demand, which fills the share. None if none does."""


def ideal_plan(scenario: ScenarioSource, seat: int = 0) -> IdealPlan:
    """Compute a bidder's ideal utility, and the requests with which she attains it.

    The ideal utility is the most that the bidder could gain per round in the long run with no
    competition, if she may hold an item in at most share x items of the rounds. This solves the
    linear program of the paper's Lemma 4.1, with her true `demand` and not her `belief`. If several
    plans are ideal, it returns the one that requests the shortest demands first.

    Args:
        scenario: The market, in any form that `load_scenario` takes.
        seat: The bidder's seat, counted from 0. By default it is the victim's. In a scenario that
            was loaded with `seat=`, the chosen bidder has moved to seat 0.

    Returns:
        The bidder's `IdealPlan`. Without any demand, her ideal utility is 0.

    Raises:
        InputError: If there is no such seat, or the bidder has demands and a share below 1e-15.

    Example:
        >>> from pseudomarket_env import ideal_plan, load_scenario
        >>> round(ideal_plan(load_scenario("duel"), seat=0).utility, 3)
        0.496
    """
    scenario = as_scenario(scenario)
    bidder, cap = _bidder_and_cap(scenario, seat)
    return _solve(bidder.demand, cap).plan


def plan_for(scenario: Scenario, demands: Sequence[Demand]) -> IdealPlan:
    """Return the ideal plan that the first bidder would have with these demands."""
    return _solve(tuple(demands), _bidder_and_cap(scenario, 0)[1]).plan


def planning_demands(bidder: Bidder) -> tuple[Demand, ...]:
    """Return the distribution that the bidder plans with: her `belief`, or else her `demand`."""
    return bidder.demand if bidder.belief is None else bidder.belief


def planning_utilization(scenario: Scenario, seat: int = 0) -> float:
    """Return the fraction of rounds in which the bidder expects, by her belief, to hold an item."""
    bidder, cap = _bidder_and_cap(scenario, seat)
    return _solve(planning_demands(bidder), cap).plan.utilization


def planned_requests(scenario: Scenario, seat: int = 0) -> tuple[float, ...]:
    """Return the probability with which a bidder requests each of her true demands.

    The bidder solves the linear program for her belief, which may lack some of her true demands.
    She requests such a demand if the program would have taken a little of it. That is so if its
    gain per unit of share beats that of her marginal demand, or ties with it and it is shorter.
    """
    bidder, cap = _bidder_and_cap(scenario, seat)
    if bidder.belief is None:
        return _solve(bidder.demand, cap).plan.request_probabilities
    plan, requests, last = _solve(bidder.belief, cap)
    kinds = [(demand.value, demand.duration) for demand in bidder.demand]
    # Index 0 is the marginal demand. If the share is not filled, a demand of value 0 stands in.
    values, durations = np.array([last or (0, 1), *kinds]).T
    rates, errors = _rates(values, durations, plan.utility, cap)
    tied = np.abs(rates - rates[0]) <= errors + errors[0]
    worthwhile = np.where(tied, durations < durations[0], rates > rates[0])[1:]
    return tuple(map(requests.get, kinds, map(float, worthwhile)))


def _bidder_and_cap(scenario: Scenario, seat: int) -> tuple[Bidder, float]:
    """Return the seat's bidder, and the fraction of rounds in which she may hold an item."""
    place = scenario.seats[whole_number("seat", seat, 0, len(scenario.seats) - 1)]
    if place.share < LEAST_SHARE and place.bidder.demand:
        raise InputError(
            f"the share of {shown(place.bidder.name)}, {place.share:g}, is below the limit of "
            f"{LEAST_SHARE:g}. Raise it."
        )
    return place.bidder, min(1.0, place.share * scenario.items)


@lru_cache(maxsize=64)
def _solve(demands: tuple[Demand, ...], cap: float) -> _Solution:
    """Solve the linear program by Dinkelbach's method. `cap` is c in the module's docstring."""
    # A bidder cannot tell apart two entries with the same value and duration, so they are merged.
    listed = defaultdict(list)
    for demand in demands:
        if demand.value > 0 and demand.probability > 0:
            listed[demand.value, demand.duration].append(demand.probability)
    if not (kinds := sorted(listed)):
        return _Solution(IdealPlan(0.0, 0.0, (0.0,) * len(demands)), {}, None)

    values, durations = np.array(kinds).T
    chances = np.array([math.fsum(listed[kind]) for kind in kinds])
    utility, before = 0.0, -1.0
    while utility > before:
        requests, last = _knapsack(values, durations, chances, utility, cap)
        asked = chances * requests
        # The long-run fraction of rounds in which the bidder holds an item for each demand.
        holding = asked * durations / (1 + math.fsum(asked * (durations - 1)))
        utility, before = math.fsum(holding * values), utility
    by_kind = dict(zip(kinds, requests.tolist(), strict=True))
    plan = IdealPlan(
        utility=utility,
        utilization=math.fsum(holding),
        request_probabilities=tuple(by_kind.get((d.value, d.duration), 0.0) for d in demands),
    )
    return _Solution(plan, by_kind, None if last is None else kinds[last])


def _sizes(durations: Floats, cap: float) -> Floats:
    """Return each demand's size in the knapsack, which is its coefficient in the constraint."""
    return durations - cap * (durations - 1)


def _rates(values: Floats, durations: Floats, utility: float, cap: float) -> tuple[Floats, Floats]:
    """Return each demand's gain per unit of size, and a bound on the rounding error of that."""
    worths, missed, sizes = values * durations, utility * (durations - 1), _sizes(durations, cap)
    return (worths - missed) / sizes, _ROUNDING * (worths + missed) / sizes


def _knapsack(
    values: Floats, durations: Floats, chances: Floats, utility: float, cap: float
) -> tuple[Floats, int | None]:
    """Solve the fractional knapsack for a fixed `utility`, by taking the best rates first.

    Returns:
        The request probabilities, and the index of the demand that fills the share, or None if the
        share is not filled.
    """
    rates, errors = _rates(values, durations, utility, cap)
    order: Ints = np.argsort(-rates, kind="stable")
    # Drop the demands that gain nothing.
    order = order[rates[order] > errors[order]]
    # Rates that differ only by rounding form one group, within which the shortest demand is first.
    lower = -np.diff(rates[order], prepend=np.inf) > 2 * errors[order]
    order = order[np.lexsort((durations[order], lower.cumsum()))]
    loads = (chances * _sizes(durations, cap))[order]
    totals = loads.cumsum()
    # This many demands fit entirely, and the next one is requested in part.
    whole = int(totals.searchsorted(cap * (1 + _ROUNDING), side="right"))
    room, requests = cap - math.fsum(loads[:whole]), np.zeros(len(values))
    requests[order[:whole]] = 1.0
    if room <= cap * _ROUNDING:
        return requests, int(order[whole - 1])
    if whole == len(order):
        return requests, None
    requests[order[whole]] = min(1.0, room / loads[whole])
    return requests, int(order[whole])
