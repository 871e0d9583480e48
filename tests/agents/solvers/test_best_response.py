import re
import threading
import tracemalloc

import numpy as np
import pytest
import torch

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
from pseudomarket_env.agents.solvers.robust.bounds import burst_lower_bound
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.training import BidderVecEnv, evaluate
from tests.agents.solvers.test_bursts import searched_ratio
from tests.brute_force import least_utility, least_utility_untold
from tests.scenarios import agrees, demands

VICTIM = {"share": 0.45, "demand": demands((3, 2, 0.3), (1, 1, 0.5))}
WHOLE_PRICES = {"rounds": 3, "reserve": 1, "price_step": 1}
TWO_ITEMS = WHOLE_PRICES | {
    "items": 2,
    "max_price": 2,
    "bidders": [VICTIM | {"share": 0.34}, {"share": 0.4}, {}],
}
THREE_ITEMS = WHOLE_PRICES | {
    "items": 3,
    "max_price": 1,
    "bidders": [VICTIM | {"share": 0.3}, {"share": 0.15}, {"count": 2}],
}


def tiny(**keys):
    grid = {"reserve": 1, "max_price": 1.5, "price_step": 0.5}
    return load_scenario({"rounds": 4, **grid, "bidders": [VICTIM, {}], **keys})


LEVELS = "pseudomarket_env.agents.solvers.best_response._LEVELS"
BURSTY = load_scenario("duel-bursts", rounds=30)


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
        {"bidders": [VICTIM | {"persistence": 0.7}, {}]},
        {"bidders": [VICTIM | {"persistence": 0.4}, {}], "leak": 0.5},
        {"bidders": [VICTIM | {"share": 0.3}, {"share": 0.45}, {}], "rounds": 3},
        TWO_ITEMS,
        TWO_ITEMS | {"leak": 0.5, "max_price": 1},
        TWO_ITEMS | {"bidders": [VICTIM | {"persistence": 0.6}, {}, {}], "max_price": 1},
        THREE_ITEMS,
    ],
    ids=str,
)
def test_it_equals_brute_force(keys, monkeypatch):
    monkeypatch.setattr(LEVELS, ())  # So under bursts the rivals are told after every round.
    scenario = tiny(**keys)
    policy = load_policy(Erratic(scenario), scenario)
    utility = best_response(scenario, policy).ratio * ideal_plan(scenario).utility * scenario.rounds
    assert utility == pytest.approx(least_utility(scenario, policy), abs=1e-9)


def test_under_bursts_it_lies_between_rivals_who_are_always_and_never_told():
    scenario = tiny(bidders=[VICTIM | {"persistence": 0.5}, {}], leak=0.3, rounds=3)
    policy = load_policy(Erratic(scenario), scenario)
    utility = best_response(scenario, policy).ratio * ideal_plan(scenario).utility * scenario.rounds
    assert (
        least_utility(scenario, policy) - 1e-9
        < utility
        < least_utility_untold(scenario, policy) + 1e-9
    )


def test_under_bursts_a_larger_game_gets_the_looser_bound_and_says_so():
    asked = {"victim": Erratic(BURSTY), "attackers": "idle", "episodes": 2}
    tight, loose = (evaluate(BURSTY, **asked, max_states=most) for most in (10**6, 20_000))
    assert loose.worst_case < tight.worst_case
    assert ["higher --max-states" in " ".join(each.notes) for each in (tight, loose)] == [
        False,
        True,
    ]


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


SEVERAL = [
    TWO_ITEMS | {"rounds": 14, "max_duration": 3},
    TWO_ITEMS | {"rounds": 10, "leak": 0.4, "reserve": 2, "max_price": 3},
    THREE_ITEMS | {"rounds": 9, "max_price": 2},
    THREE_ITEMS | {"rounds": 8, "bidders": [VICTIM, {"count": 2}]},  # too few to block her
]


@pytest.mark.parametrize("keys", SEVERAL)
def test_with_several_items_it_equals_the_robust_bidders_closed_form(keys):
    scenario = tiny(**keys)
    response = best_response(scenario, RobustBidder(scenario))
    assert not response.lower_bound
    assert response.ratio == pytest.approx(worst_ratio(scenario), abs=1e-9)


@pytest.mark.parametrize("keys", SEVERAL)
def test_with_several_items_it_plays_to_its_value_against_a_network(keys):
    scenario = tiny(**keys)
    torch.manual_seed(0)
    layers = [
        torch.nn.Linear(12, 32),
        torch.nn.Tanh(),
        torch.nn.Linear(32, len(DiscreteActions(scenario))),
        torch.nn.LogSoftmax(-1),
    ]
    torch.nn.init.normal_(layers[0].weight, std=4)
    torch.nn.init.normal_(layers[2].weight, std=0.5)
    report = evaluate(scenario, victim=torch.nn.Sequential(*layers), episodes=20_000)
    assert agrees(report.result("best-response"), report.worst_case)
    assert agrees(report.result("idle"), report.idle_ratio)
    assert (report.certified, report.worst_case_is_lower_bound) == (True, False)
    assert "planner" not in [row.attacker for row in report.results]


@pytest.mark.parametrize("items", [1, 2])
def test_where_only_pooled_rivals_fit_they_give_a_lower_bound_and_the_report_says_so(items):
    scenario = tiny(
        rounds=24,
        items=items,
        max_price=1,
        price_step=1,
        bidders=[VICTIM | {"share": 0.2}, {"share": 0.5}, {"count": 7 - 2 * items}],
    )
    victim = load_policy(Erratic(scenario), scenario)
    apart, limit = best_response(scenario, victim), {1: 2500, 2: 20_000}[items]
    report = evaluate(scenario, victim=victim, episodes=2000, max_states=limit)
    assert not apart.lower_bound
    assert (report.certified, report.worst_case_is_lower_bound) == (True, True)
    assert report.worst_case + 1e-6 < apart.ratio
    assert "A lower bound on her worst case" in report.verdict
    assert f"pools the credits of {8 - 2 * items} rivals" in " ".join(report.notes)
    assert ("planner" in [row.attacker for row in report.results]) == (items == 2)


def test_the_attacker_of_one_item_also_plays_from_the_attack_environment():
    scenario = tiny(rounds=20, bidders=[VICTIM, {"count": 2}], leak=0.3, ties="against_first")
    victim = load_policy(Erratic(scenario), scenario)
    response = best_response(scenario, victim)

    class Plain:
        bid = staticmethod(response.attacker.bid)

    idle, plain = evaluate(
        scenario, victim=victim, attackers=["idle", Plain], episodes=20_000
    ).results
    assert response.ratio < plain.high < response.ratio + 0.1 * (idle.ratio - response.ratio)


@pytest.mark.parametrize("keys", [{}, {"leak": 0.3}])
@pytest.mark.parametrize("persistence", [0.5, 0.7])
def test_under_bursts_the_robust_bidder_is_between_her_own_bound_and_the_truth(keys, persistence):
    first = {"bidders.0.persistence": persistence, "bidders.0.share": 0.4}
    scenario = load_scenario("duel", rounds=8 if keys else 11, reserve=1.5, **keys, **first)
    robust = RobustBidder(scenario)
    response = best_response(scenario, robust)
    assert response.lower_bound
    truth = searched_ratio(scenario, told=False)
    assert burst_lower_bound(scenario) - 1e-9 < response.ratio < truth + 1e-9
    assert ratio_unattacked(scenario, robust) == pytest.approx(idle_ratio(scenario), abs=1e-9)


@pytest.mark.slow
def test_the_cores_change_no_result_and_a_users_policy_stays_on_the_callers_thread(monkeypatch):
    class Local(Erratic):
        def probabilities(self, observations):
            assert threading.current_thread() is threading.main_thread()
            return super().probabilities(observations)

    scenario, found = load_scenario("duel", rounds=40, price_step=0.25), set()
    victims = [Local(scenario), load_policy(torch.nn.Linear(12, 52), scenario, deterministic=False)]
    for threads in ("1", "3"):
        monkeypatch.setenv("PSEUDOMARKET_THREADS", threads)
        found.add(tuple(best_response(scenario, victim).ratio for victim in victims))
    assert len(found) == 1


@pytest.mark.parametrize("count", [pytest.param(70, marks=pytest.mark.slow), 200])
def test_a_crowd_of_rivals_who_cannot_pay(count):
    scenario = tiny(rounds=20, bidders=[VICTIM, {"count": count}])
    response = best_response(scenario, RobustBidder(scenario))
    assert response.lower_bound == (count > 100) == (response.ratio < idle_ratio(scenario) - 1e-9)


@pytest.mark.parametrize(
    ("scenario", "victim", "reason"),
    [
        (load_scenario("telescope"), "blocker", "--max-states 45500500 would solve it.* roughly"),
        (load_scenario("telescope", rounds=10**7), "blocker", "raise price_step"),
        (load_scenario("cluster"), "blocker", "over 200,000,000 states"),
        (load_scenario("cluster", rounds=3, price_step=0.25), "blocker", "too many ways to bid"),
        (
            load_scenario("cluster", rounds=2, items=5000, **{"bidders.1.count": 9000}),
            "idle",
            "states|too many ways",
        ),
        (load_scenario("duel"), "pacing", "states no probabilities"),
    ],
)
def test_out_of_reach_it_is_skipped_with_the_reason_before_allocating(scenario, victim, reason):
    policy = load_policy(victim, scenario)
    tracemalloc.start()
    try:
        with pytest.raises(UnavailableError, match=reason):
            best_response(scenario, policy)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_the_flag_that_the_note_gives_solves_it():
    short = {"overrides": {"rounds": 10}, "victim": "blocker", "episodes": 2}
    notes = " ".join(evaluate("duel", max_states=9, **short).notes)
    needed = max(map(int, re.findall(r"--max-states (\d+)", notes)))
    assert evaluate("duel", max_states=needed, **short).certified
    assert not evaluate("duel", max_states=needed - 1, **short).certified


def test_without_it_the_report_offers_no_certificate():
    report = evaluate(
        "duel", victim="blocker", attackers="best-response", episodes=50, max_states=9
    )
    assert (report.worst_case, report.certified) == (None, False)
    assert report.verdict.startswith("This verdict is not certified")
    assert "run `pseudomarket evaluate --attacker planner`" in report.verdict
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


def test_the_attacker_of_several_items_serves_in_its_own_scenario_and_says_so_in_another():
    scenario = tiny(**SEVERAL[0])
    response = best_response(scenario, RobustBidder(scenario))
    with pytest.raises(InputError, match="in the scenario that it was computed for"):
        evaluate(scenario, overrides={"rounds": 5}, attackers=[response.attacker], episodes=2)
    [row] = evaluate(scenario, attackers=[response.attacker], episodes=5000).results
    assert agrees(row, response.ratio)
    env = BidderVecEnv(scenario, 50, response.attacker)
    env.reset()
    assert min(env.step(np.zeros(50, int))[0][0, 8] for _ in range(13)) < 1
