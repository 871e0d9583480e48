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

import numpy as np
from scipy import optimize, sparse

from pseudomarket_env.arrays import Floats
from pseudomarket_env.errors import whole_number
from pseudomarket_env.scenario import Demand, Scenario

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


def ideal_plan(scenario: Scenario, seat: int = 0) -> IdealPlan:
    """Solve Lemma 4.1 for the bidder in `seat`."""
    place = scenario.seats[whole_number("seat", seat, 0, len(scenario.seats) - 1)]
    return _plan(place.bidder.demand, min(1.0, place.share * scenario.items))


@lru_cache(maxsize=64)
def _plan(demands: tuple[Demand, ...], cap: float) -> IdealPlan:
    # A demand that is listed twice looks the same to her both times, so it gets one variable.
    chances: dict[tuple[float, int], float] = {}
    for demand in demands:
        if demand.value > 0 and demand.probability > 0:
            kind = (demand.value, demand.duration)
            chances[kind] = chances.get(kind, 0.0) + demand.probability
    if not chances:
        return IdealPlan(0.0, 0.0, (0.0,) * len(demands))

    values, durations = np.array(list(chances)).T
    probabilities = np.array(list(chances.values()))
    requests = _request_probabilities(values, durations, probabilities, cap)
    asked = probabilities * requests
    holding = asked * durations / (1 + asked @ (durations - 1))
    by_kind = dict(zip(chances, requests.tolist(), strict=True))
    return IdealPlan(
        utility=float(holding @ values),
        utilization=float(holding.sum()),
        request_probabilities=tuple(by_kind.get((d.value, d.duration), 0.0) for d in demands),
    )


def _request_probabilities(
    values: Floats, durations: Floats, probabilities: Floats, cap: float
) -> Floats:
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
    return np.where(requests > 1 - _TOLERANCE, 1.0, np.maximum(requests, 0.0) + 0.0)
