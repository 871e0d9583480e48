import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from pseudomarket_env import ideal_plan, load_scenario
from pseudomarket_env.agents import RobustBidder, best_response, idle_ratio, worst_ratio
from pseudomarket_env.scenarios.ideal_utility import planned_requests
from tests import reference
from tests.scenarios import demands, market, scenarios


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


@pytest.mark.parametrize("seed", range(40))
def test_it_is_the_optimum_of_the_papers_linear_program(seed):
    rng = np.random.default_rng(seed)
    values, lengths = rng.integers(1, 4, 12) ** rng.uniform(0, 3), rng.integers(1, 30, 12)
    chances, cap = rng.dirichlet(np.ones(13))[:12], rng.choice([0.01, 0.3, 0.9, 1])
    # In the fractions of rounds in which she begins each demand.
    limits = np.vstack([lengths, np.eye(12) + np.outer(chances, lengths - 1)])
    best = -linprog(-values * lengths, limits, [cap, *chances]).fun
    needs = demands(*zip(values, lengths, chances, strict=True))
    bidders = [{"share": cap / 2, "demand": needs}, {}]
    plan = ideal_plan(load_scenario({"rounds": 9, "items": 2, "bidders": bidders}))
    assert plan.utility == pytest.approx(best, rel=1e-8)
    assert plan.utilization <= cap + 1e-12


def test_where_plans_tie_the_shortest_demands_come_first():
    scenario = market([(1, 288, 0.003), (1, 2, 0.06)], *[[]] * 7, rounds=500)
    # Of her share of 1/8, the short demand takes 0.06 x 15/8, and the long one 0.003 x 2017/8.
    assert ideal_plan(scenario).request_probabilities == pytest.approx([0.1 / 6.051, 1])
    assert worst_ratio(scenario) == pytest.approx(0.448, abs=0.001)


def test_so_do_demands_that_she_thought_impossible():
    believed = {"bidders.0.belief": demands((0.7, 3, 0.5))}
    scenario = market([(0.7, 2, 0.1), (0.7, 4, 0.1), (0.8, 9, 0.1), (0.6, 1, 0.1)], [], [])
    assert planned_requests(load_scenario(scenario, **believed)) == (1, 0, 1, 0)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 2**64))
def test_shuffling_or_splitting_her_demands_changes_no_plan_or_exact_figure(seed):
    rng = random.Random(seed)
    values = rng.choice([[1], [0.1], [1, 2], [0.3, 1, 7]])
    rows = [(rng.choice(values), length, rng.uniform(0.01, 0.2)) for length in range(1, 5)]
    keys = {"rounds": 8, "price_step": 1, "leak": rng.choice([0, 0.3]), "items": rng.randint(1, 2)}
    bursts = {"bidders.0.persistence": rng.choice([0, 0, 0.5])}
    believed = rng.choice([4, 4, 2])

    def figures(rearranged):
        belief = {"bidders.0.belief": demands(*rearranged(rows[:believed]))}
        scenario = load_scenario(market(rearranged(rows), [], [], **keys), **bursts, **belief)
        plan, lengths = ideal_plan(scenario), [d.duration for d in scenario.bidders[0].demand]
        pairs = zip(plan.request_probabilities, planned_requests(scenario), strict=True)
        requests = sorted({(length, *pair) for length, pair in zip(lengths, pairs, strict=True)})
        exact = [best_response(scenario, RobustBidder(scenario)).ratio]
        if not scenario.bidders[0].persistence:
            exact += [idle_ratio(scenario), worst_ratio(scenario)]
        return [plan.utility, plan.utilization, *np.ravel(requests), *exact]

    def split_and_shuffled(rows):
        cuts = [rng.choice([1, rng.random()]) for _ in rows]
        parts = [
            (v, k, p * part) for (v, k, p), c in zip(rows, cuts, strict=True) for part in (c, 1 - c)
        ]
        return rng.sample(parts, len(parts))

    assert figures(split_and_shuffled) == pytest.approx(figures(list), abs=1e-9)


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
