import itertools

import numpy as np
import pytest
from hypothesis import given

from pseudomarket_env import ideal_plan
from tests import reference
from tests.scenarios import market, scenarios


@pytest.mark.parametrize("case", reference.CASES, ids=reference.name)
def test_reference_values(case):
    plan = ideal_plan(case.scenario())
    assert plan.utility == pytest.approx(case.ideal_utility, abs=1e-8)
    assert plan.utilization == pytest.approx(case.utilization, abs=1e-8)
    assert plan.request_probabilities == pytest.approx(case.requests, abs=1e-8)


@given(scenarios())
def test_no_request_policy_within_her_share_does_better(scenario):
    seat, plan = scenario.seats[0], ideal_plan(scenario)
    cap = seat.share * scenario.items
    assert plan.utilization <= min(1, cap) + 1e-9
    for requests in itertools.product(np.linspace(0, 1, 6), repeat=len(seat.bidder.demand)):
        asked = [(d, d.probability * r) for d, r in zip(seat.bidder.demand, requests, strict=True)]
        length = 1 + sum(x * (d.duration - 1) for d, x in asked)
        if sum(x * d.duration for d, x in asked) / length <= cap:
            assert sum(x * d.duration * d.value for d, x in asked) / length <= plan.utility + 1e-9


def test_ten_thousand_single_round_demands_give_the_top_quantile():
    plan = ideal_plan(market([(value, 1, 1e-4) for value in range(1, 10_001)], [], [], []))
    assert plan.utility == pytest.approx(sum(range(7501, 10_001)) * 1e-4)
    assert plan.request_probabilities == pytest.approx([0] * 7500 + [1] * 2500, abs=1e-6)


def test_she_holds_one_item_however_many_there_are():
    plan = ideal_plan(market([(2, 3, 1)], [], items=10))
    assert (plan.utility, plan.utilization) == pytest.approx((2, 1))


def test_a_demand_listed_twice_gets_one_request_probability():
    plan = ideal_plan(market([(1, 1, 0.5), (1, 1, 0.3), (0, 1, 0.2)], []))
    assert plan.request_probabilities == pytest.approx([0.625, 0.625, 0])


@pytest.mark.parametrize(("value", "chance"), [(1e-12, 0.1), (1e15, 0.1), (1, 1e-12)])
def test_extreme_scales(value, chance):
    plan = ideal_plan(market([(value, 1, chance)], []))
    assert plan.utility == pytest.approx(value * chance, rel=1e-9, abs=0)
