import numpy as np
import pytest

from pseudomarket_env import InputError, ideal_plan, load_scenario, parallel_env
from pseudomarket_env.agents import (
    RobustBidder,
    UnavailableError,
    best_response,
    idle_ratio,
    load_policy,
    worst_ratio,
)
from pseudomarket_env.agents.solvers.best_response import ratio_unattacked
from pseudomarket_env.training import evaluate
from tests.brute_force import least_utility
from tests.scenarios import agrees, demands, market


def tiny(**keys):
    victim = {"share": 0.45, "demand": demands((3, 2, 0.3), (1, 1, 0.5))}
    grid = {"reserve": 1, "max_price": 1.5, "price_step": 0.5}
    return load_scenario({"rounds": 4, **grid, "bidders": [victim, {}], **keys})


class Erratic:
    """Every field of the observation moves every probability, also of invalid bids."""

    def __init__(self, scenario, seed=0):
        actions = parallel_env(scenario).action_space("bidder_0").n
        self.weights = np.random.default_rng(seed).normal(size=(12, actions)) * 3

    def probabilities(self, observations):
        scores = np.exp(2 * np.sin(observations @ self.weights))
        return scores / scores.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"leak": 0.4},
        {"reserve": 0, "leak": 1},
        {"max_duration": 3},
        {"reserve": 0.75, "rounds": 3},
    ],
    ids=str,
)
def test_it_equals_brute_force(keys):
    scenario = tiny(**keys)
    policy = load_policy(Erratic(scenario), scenario)
    utility = best_response(scenario, policy).ratio * ideal_plan(scenario).utility * scenario.rounds
    assert utility == pytest.approx(least_utility(scenario, policy), abs=1e-9)


@pytest.mark.parametrize("keys", [{}, {"leak": 0.3, "rounds": 40}, {"reserve": 1.5, "rounds": 37}])
def test_it_equals_the_robust_bidders_closed_form(keys):
    scenario = load_scenario("duel", **keys)
    robust = RobustBidder(scenario)
    assert best_response(scenario, robust).ratio == pytest.approx(worst_ratio(scenario), abs=1e-9)
    assert ratio_unattacked(scenario, robust) == pytest.approx(idle_ratio(scenario), abs=1e-9)


@pytest.mark.parametrize("leak", [0, 0.5])
@pytest.mark.parametrize("victim", ["robust", "long-booker", Erratic])
def test_played_in_the_real_market_it_gives_its_value(victim, leak):
    scenario = load_scenario("duel", rounds=30, leak=leak)
    victim = load_policy(Erratic(scenario) if victim is Erratic else victim, scenario)
    report = evaluate(scenario, victim=victim, attackers=["idle", "best-response"], episodes=20_000)
    assert agrees(report.result("best-response"), report.worst_case)
    assert agrees(report.result("idle"), report.idle_ratio)
    assert not report.worst_case_is_lower_bound


def test_pooled_rivals_give_a_lower_bound_and_the_report_says_so():
    # Apart, three rivals with 1.2 credits each cannot pay the reserve at all.
    scenario = market([(1, 1, 0.5)], [], [], [], rounds=6, reserve=1.5, max_price=3, price_step=1.5)
    scenario = load_scenario(scenario, **{"bidders.0.share": 0.4})
    robust = RobustBidder(scenario)
    response = best_response(scenario, robust)
    assert response.lower_bound
    assert response.ratio + 1e-6 < worst_ratio(scenario) == idle_ratio(scenario)
    report = evaluate(scenario, victim=Erratic(scenario), episodes=2000)
    assert report.worst_case_is_lower_bound
    assert "A lower bound on her worst case" in report.verdict
    assert report.result("best-response").high > report.worst_case


@pytest.mark.parametrize(
    ("scenario", "victim", "reason"),
    [
        (load_scenario("telescope"), "blocker", "45,500,500 states, and the limit is 5,000,000"),
        (load_scenario("telescope", rounds=200_000), "blocker", "raise price_step"),
        (load_scenario("cluster"), "blocker", "one item"),
        (load_scenario("duel"), "pacing", "states no probabilities"),
        (load_scenario("duel", **{"bidders.0.persistence": 0.5}), "idle", "whole history"),
    ],
)
def test_out_of_reach_it_is_skipped_with_the_reason(scenario, victim, reason):
    with pytest.raises(UnavailableError, match=reason):
        best_response(scenario, load_policy(victim, scenario))


def test_without_it_the_report_offers_no_certificate():
    report = evaluate(
        "duel", victim="blocker", attackers="best-response", episodes=50, max_states=9
    )
    assert report.worst_case is None
    assert "limit is 9" in " ".join(report.notes)
    assert "upper bound on her robustness, not a certificate" in report.verdict
    assert [row.attacker for row in report.results][:2] == ["idle", "random"]


@pytest.mark.parametrize(
    ("chances", "message"),
    [([1.0], "one column for each"), ([0.2] * 9, "sum to 1"), ([np.nan] * 9, "sum to 1")],
)
def test_malformed_probabilities(chances, message, tmp_path):
    class Faulty:
        def probabilities(self, observations):
            return np.tile(chances, (len(observations), 1))

    with pytest.raises(InputError, match=message):
        evaluate(tiny(), victim=Faulty, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
