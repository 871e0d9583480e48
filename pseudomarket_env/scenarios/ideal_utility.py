"""A bidder's ideal utility: the most that she can gain per round, alone, within her share.

Lemma 4.1 of the paper gives it as a linear program. With g_i the fraction of rounds in which she
holds an item for demand i (value v_i, duration k_i, probability p_i), and a the fraction of rounds
in which she is free to ask:

    maximise  sum v_i g_i
    so that   sum g_i <= share x items,    g_i <= p_i k_i a,    a + sum (1 - 1/k_i) g_i = 1.

The paper's f_i is g_i / k_i. Naming `a` keeps the program sparse. She requests demand i with
probability g_i / (p_i k_i a).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from pseudomarket_env.arrays import Floats
from pseudomarket_env.errors import whole_number
from pseudomarket_env.scenarios.model import Bidder, Demand, Scenario

_TOLERANCE = 1e-10


@dataclass(frozen=True)
class IdealPlan:
    """The best that a bidder can do with no competition."""

    utility: float
    """Her ideal utility per round, the paper's v*."""
    utilization: float
    """The fraction of rounds in which she then holds an item, the paper's beta."""
    request_probabilities: tuple[float, ...]
    """For each of her demands, the chance that she asks for an item."""


class _Solution(NamedTuple):
    plan: IdealPlan
    requests: dict[tuple[float, int], float]
    share_price: float
    """What a little more of her share would add, per round held: the cap's dual value."""


def ideal_plan(scenario: Scenario, seat: int = 0) -> IdealPlan:
    """Solve Lemma 4.1 for the bidder in `seat`, with her true demand."""
    bidder, cap = _bidder_and_cap(scenario, seat)
    return _solve(bidder.demand, cap).plan


def planning_demands(bidder: Bidder) -> tuple[Demand, ...]:
    """The distribution that she plans with."""
    return bidder.demand if bidder.belief is None else bidder.belief


def planning_utilization(scenario: Scenario, seat: int = 0) -> float:
    """The fraction of rounds in which she expects to hold an item."""
    bidder, cap = _bidder_and_cap(scenario, seat)
    return _solve(planning_demands(bidder), cap).plan.utilization


def planned_requests(scenario: Scenario, seat: int = 0) -> tuple[float, ...]:
    """For each of her true demands, the chance that she requests it if she plans with her belief.

    She requests a demand that she thought impossible if her program would have taken a little of
    it: if it is worth the share that it uses and the later rounds in which she cannot ask.
    """
    bidder, cap = _bidder_and_cap(scenario, seat)
    if bidder.belief is None:
        return _solve(bidder.demand, cap).plan.request_probabilities
    plan, requests, share_price = _solve(bidder.belief, cap)
    freedom_price = plan.utility - share_price * cap

    def worthwhile(demand: Demand) -> bool:
        cost = share_price + freedom_price * (1 - 1 / demand.duration)
        return demand.value > 0 and demand.value >= cost * (1 - 1e-9)

    return tuple(requests.get((d.value, d.duration), float(worthwhile(d))) for d in bidder.demand)


def _bidder_and_cap(scenario: Scenario, seat: int) -> tuple[Bidder, float]:
    place = scenario.seats[whole_number("seat", seat, 0, len(scenario.seats) - 1)]
    return place.bidder, min(1.0, place.share * scenario.items)


@lru_cache(maxsize=64)
def _solve(demands: tuple[Demand, ...], cap: float) -> _Solution:
    # A demand that is listed twice looks the same to her both times, so it gets one variable.
    chances: dict[tuple[float, int], float] = {}
    for demand in demands:
        if demand.value > 0 and demand.probability > 0:
            kind = (demand.value, demand.duration)
            chances[kind] = chances.get(kind, 0.0) + demand.probability
    if not chances:
        return _Solution(IdealPlan(0.0, 0.0, (0.0,) * len(demands)), {}, 0.0)

    values, durations = np.array(list(chances)).T
    probabilities = np.array(list(chances.values()))
    requests, share_price = _run_highs(values, durations, probabilities, cap)
    asked = probabilities * requests
    holding = asked * durations / (1 + asked @ (durations - 1))
    by_kind = dict(zip(chances, requests.tolist(), strict=True))
    plan = IdealPlan(
        utility=float(holding @ values),
        utilization=float(holding.sum()),
        request_probabilities=tuple(by_kind.get((d.value, d.duration), 0.0) for d in demands),
    )
    return _Solution(plan, by_kind, share_price)


def _run_highs(
    values: Floats, durations: Floats, probabilities: Floats, cap: float
) -> tuple[Floats, float]:
    """The request probabilities, and the dual value of the cap."""
    count = len(values)
    loads = probabilities * durations
    # Solving for g / unit keeps the numbers near 1 when demands are rare or the share is tiny.
    unit = min(cap, float(loads.sum()))
    limits = sparse.block_array(
        [
            [sparse.coo_array(np.ones((1, count))), None],
            [sparse.eye_array(count), sparse.coo_array(-loads[:, None] / unit)],
        ],
        format="csc",
    )
    solution = optimize.linprog(  # type: ignore[call-overload]  # the stubs omit sparse input
        np.append(-values / values.max(), 0),
        A_ub=limits,
        b_ub=np.append(min(cap / unit, 2.0), np.zeros(count)),
        A_eq=np.append((1 - 1 / durations) * unit, 1)[None],
        b_eq=[1],
        method="highs",
        options={
            "primal_feasibility_tolerance": _TOLERANCE,
            "dual_feasibility_tolerance": _TOLERANCE,
        },
    )
    if solution.x is None:
        raise ArithmeticError(f"HiGHS found no ideal plan: {solution.message}")
    requests = solution.x[:-1] * unit / (loads * solution.x[-1])
    requests = np.where(requests > 1 - _TOLERANCE, 1.0, np.maximum(requests, 0.0) + 0.0)
    return requests, float(-solution.ineqlin.marginals[0] * values.max())
