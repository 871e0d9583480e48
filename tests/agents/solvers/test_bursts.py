"""The robust bidder's lower bound under bursts, and the attack that comes from it."""

from collections import defaultdict
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pseudomarket_env import ideal_plan, load_scenario
from pseudomarket_env.agents import idle_ratio
from pseudomarket_env.agents.solvers.robust import bounds, bursts
from pseudomarket_env.training import evaluate
from tests.scenarios import Z, scenarios

PERSISTENCE = "bidders.0.persistence"


def searched_ratio(scenario, told):
    """The least that rivals can leave her, by Bayes' rule along every history.

    Real rivals see for how long she books, and what leaks. If `told`, they also learn her demand
    after each round that they leave open.
    """
    plan, victim = ideal_plan(scenario), scenario.seats[0].bidder
    requests = zip(victim.demand, plan.request_probabilities, strict=True)
    kinds = [(d.value, d.duration, request) for d, request in requests] + [(0, 1, 0)]
    chances = [d.probability for d in victim.demand]
    fresh, sure = np.array([*chances, max(0, 1 - sum(chances))]), np.eye(len(kinds))

    def later(weights, left, units, rivals, held):
        """`weights` are the chances of this round's demands together with what was seen."""
        if weights.sum() == 0:
            return 0.0
        belief = victim.persistence * weights / weights.sum() + (1 - victim.persistence) * fresh
        return weights.sum() * value(tuple(belief.round(14)), left - 1, units, rivals, held)

    def best(belief, left, units, rivals, held):
        if held:
            return later(belief, left, units, rivals, held - 1)
        gain, signs = 0.0, defaultdict(lambda: np.zeros(len(kinds)))
        for kind, (worth, duration, request) in enumerate(kinds):
            books = belief[kind] * request * (duration <= units)
            gain += books * worth * duration
            signs[duration, kind * told][kind] += books
            signs[0, kind * told][kind] += belief[kind] - books
        options = [
            gain
            + sum(
                later(weights, left, units - booked, rivals, max(booked - 1, 0))
                for (booked, _), weights in signs.items()
            )
        ]
        for chosen in combinations(np.flatnonzero(rivals), scenario.items):
            rest = tuple(sorted(paid - (rival in chosen) for rival, paid in enumerate(rivals)))
            options.append(later(belief, left, units, rest, 0))
        return min(options)

    @cache
    def value(belief, left, *state):
        if left == 0:
            return 0.0
        leaks = [(scenario.leak * chance, sure[kind]) for kind, chance in enumerate(belief)]
        views = [(1 - scenario.leak, np.array(belief)), *leaks]
        return sum(chance * best(view, left, *state) for chance, view in views if chance)

    reserve = round(scenario.reserve * 10**6)
    units, *rivals = (seat.budget // reserve for seat in scenario.seats)
    total = value(tuple(fresh), scenario.rounds, units, tuple(rivals), 0)
    return total / (plan.utility * scenario.rounds)


def tiny(scenario, persistence):
    keys = {"rounds": min(scenario.rounds, 5), "reserve": max(scenario.reserve, 1)}
    return load_scenario(scenario, **keys, **{PERSISTENCE: persistence})


@settings(max_examples=20)
@given(scenarios(leaks=[0, 0.4]), st.sampled_from([0.3, 0.9]))
def test_it_is_the_value_of_rivals_who_are_told_and_real_ones_do_no_more(scenario, persistence):
    scenario = tiny(scenario, persistence)
    assume(ideal_plan(scenario).utility > 0)
    bound = bounds.burst_lower_bound(scenario)
    assert bound == pytest.approx(searched_ratio(scenario, told=True), abs=1e-9)
    assert bound <= searched_ratio(scenario, told=False) + 1e-9


@pytest.mark.parametrize("keys", [{}, {"leak": 0.3}, {"items": 2, "bidders.1.count": 3}])
def test_with_fewer_certainties_it_is_lower_and_so_still_a_bound(keys, monkeypatch):
    scenario = load_scenario("duel", rounds=10, reserve=1.5, **keys, **{PERSISTENCE: 0.8})
    scenario = load_scenario(scenario, **{"bidders.0.share": 0.4})
    found = [bounds.burst_lower_bound(scenario)]
    assert found[0] == pytest.approx(searched_ratio(scenario, told=True), abs=1e-9)
    monkeypatch.setattr(bounds, "_BURST_OPERATIONS", 0)
    for levels in (4, 2):
        monkeypatch.setattr(bounds, "_FEWEST_LEVELS", levels)
        found.append(bounds.burst_lower_bound(scenario))
    assert found[0] > found[1] > found[2] > 0


def test_without_blocks_it_is_the_idle_ratio():
    scenario = load_scenario("duel", rounds=9, items=2, leak=0.5, **{PERSISTENCE: 0.7})
    assert idle_ratio(scenario) == pytest.approx(searched_ratio(scenario, told=False), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys", "least"),
    [
        ("duel-bursts", {}, 0.193),
        ("telescope", {PERSISTENCE: 0.9}, 0.073),
        ("two-items-leak", {PERSISTENCE: 0.8}, 0.1),
    ],
)
def test_the_planner_comes_close_to_it(name, keys, least):
    report = evaluate(name, overrides=keys, attackers="planner", episodes=4000)
    row = report.result("planner")
    error = Z * (row.high - row.ratio) / 1.96
    assert report.worst_case_is_lower_bound
    assert report.worst_case > least
    assert report.worst_case - error < row.ratio < report.worst_case + 0.005 + error


def test_where_every_round_can_be_blocked_the_planner_blocks_them():
    keys = {"rounds": 20, "reserve": 0}
    assert evaluate("duel-bursts", overrides=keys, attackers="planner", episodes=50).lowest == 0


def test_neither_the_threads_nor_a_thinner_table_change_the_bound(monkeypatch):
    demands = bounds._columns(bounds._requested(load_scenario("duel")))
    game = ((150, 140, 110), 0.2, 0.8, demands, 6)
    monkeypatch.setenv("PSEUDOMARKET_THREADS", "1")
    alone, whole = bursts.induce_bursts(*game)
    monkeypatch.setenv("PSEUDOMARKET_THREADS", "3")
    monkeypatch.setattr(bursts, "_MOST_CHOICES", 10_000)
    together, thin = bursts.induce_bursts(*game)
    assert alone == together
    assert thin.bits.any()
    np.testing.assert_array_equal(thin.bits, whole.bits[np.ix_(*thin.kept)])
