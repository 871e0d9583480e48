import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings

from pseudomarket_env import Bids, SeatView, ideal_plan, load_scenario
from pseudomarket_env.agents import best_response, load_policy, worst_ratio
from pseudomarket_env.agents.solvers.planner import plan
from pseudomarket_env.training import attack, evaluate, load_result, play, sweep, tournament
from tests.agents.solvers.test_best_response import Erratic
from tests.scenarios import agrees, demands, scenarios

NEEDS = load_scenario("telescope").bidders[0].demand


def planned(scenario, victim, states, episodes=4000):
    options = {"planner_states": states, "episodes": episodes, "max_states": 0}
    return evaluate(scenario, victim=victim, attackers="planner", **options).result("planner")


@pytest.mark.parametrize("leak", [0, 0.4])
def test_at_full_resolution_it_is_the_best_response(leak):
    scenario = load_scenario("duel", rounds=20, leak=leak)
    victim = load_policy(Erratic(scenario), scenario)
    exact = best_response(scenario, victim).attacker
    np.testing.assert_array_equal(plan(scenario, victim, 10**7)._choices, exact._choices)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"leak": 0.25, "rounds": 200},
        {"leak": 0.25, "rounds": 200, "items": 6, "bidders": [{"count": 30, "demand": NEEDS}]},
        {
            "leak": 0.25,
            "rounds": 200,
            "items": 2,
            "bidders": [{"share": 0.1, "demand": NEEDS}, {"share": 0.7}, {}],
        },
        {"leak": 0.25, "rounds": 200, "reserve": 1.37, "price_step": 0.001},
        {"leak": 0.25, "rounds": 2000},
    ],
    ids=["leak", "six items", "unequal rivals", "fine grid", "long"],
)
def test_coarsened_it_nears_the_robust_bidders_worst_case_where_the_scripts_do_not(keys):
    scenario = load_scenario("telescope", **keys)
    options = {"planner_states": 1_500_000, "episodes": 400_000 // scenario.rounds}
    report = evaluate(scenario, attackers=["blocker", "sniper", "planner"], **options)
    *scripts, planner = report.results
    assert planner.gap_closed + 2 * planner.gap_margin > 0.9
    assert planner.high < min(row.ratio for row in scripts)
    assert not report.failed


def test_it_samples_a_victim_who_only_bids():
    scenario = load_scenario("duel", rounds=20)
    victim = load_policy(Erratic(scenario), scenario)

    class Bidding:
        bid = staticmethod(victim.bid)

    row, exact = planned(scenario, Bidding, 10**6, 20_000), best_response(scenario, victim).ratio
    assert exact < row.high < exact + 0.015


def test_it_ties_a_price_that_is_off_the_grid():
    class Odd:
        def __init__(self, scenario, seat):
            self.view = SeatView(scenario, seat)

        def bid(self, observations, rng):
            return Bids(np.full(len(observations), 0.77), self.view.durations(observations))

    # At 0.77 the rival can block every round, and at the grid's 1 only four in five.
    scenario = load_scenario("duel", rounds=50, **{"bidders.0.demand": demands((1, 1, 0.3))})
    assert planned(scenario, Odd, 10**6).ratio < 0.01


@settings(max_examples=30)
@given(scenarios())
def test_in_any_small_market_it_plays_and_never_beats_the_worst_case(scenario):
    assume(len(scenario.seats) > 1 and ideal_plan(scenario).utility > 0)
    options = {"attackers": "planner", "planner_states": 3000, "episodes": 300}
    report = evaluate(scenario, overrides={"ties": "against_first"}, **options)
    row = report.result("planner")
    assert row.ratio > worst_ratio(scenario) or agrees(row, worst_ratio(scenario)) or row.high == 0
    assert not report.failed


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"rounds": 10**7},
        {"items": 5000, "bidders": [{"count": 10_000, "demand": NEEDS}]},
        {"max_duration": 500},
        {"price_step": 1e-6},
        {
            "leak": 0.5,
            "bidders.0.persistence": 0.5,
            "bidders.0.demand": demands(*((1 + n, 1 + n % 5, 1e-4) for n in range(3000))),
        },
    ],
    ids=["rounds", "items", "bookings", "prices", "demands"],
)
def test_a_huge_game_is_coarsened_before_anything_is_allocated(keys):
    scenario = load_scenario("telescope", **keys)
    victim = load_policy("proportional", scenario)
    small = load_scenario("duel", rounds=3)
    plan(small, load_policy("proportional", small))  # Compiling is slow while memory is traced.
    tracemalloc.start()
    try:
        assert plan(scenario, victim, 100_000).states <= 100_000
        assert tracemalloc.get_traced_memory()[1] < 2**28
    finally:
        tracemalloc.stop()


SMALL = {"overrides": {"rounds": 15}, "episodes": 50}


def names(report):
    return [row.attacker for row in report.results]


def test_commands_use_it_just_where_no_exact_answer_is_in_reach(tmp_path):
    brief = {"steps": 1, "hyperparameters": {"n_envs": 8, "batch_size": 64}}
    report = attack("duel", victim="pacing", out=tmp_path, **brief, **SMALL)
    assert names(report)[-2:] == ["planner", "learned"]
    assert not json.loads((tmp_path / "report.json").read_text())["certified"]
    assert report.verdict.startswith("This verdict is not certified")
    assert "Only scripts" not in report.verdict
    result = tournament("duel", victims=["robust", "blocker", "pacing"], **SMALL)
    assert ["planner" in names(each) for each in result.reports] == [False, False, True]
    assert [each.certified for each in result.reports] == [True, True, False]
    assert f"<= {result.reports[2].lowest:.4f}" in str([*result.text()])
    swept = sweep("duel", victims=["proportional"], seeds=1, workers=1, planner_states=500, **SMALL)
    assert (swept.rows[-1].attacker, swept.rows[-1].certified) == ("planner", False)
    assert play("duel", overrides={"rounds": 15}, attacker="planner").bidders[1].bookings


def test_where_only_scripts_were_tried_the_verdict_names_a_command_that_works(cli):
    small = ("duel", "--set", "rounds=15", "--episodes", 50, "--victim", "pacing", "--json")
    verdict = json.loads(cli("evaluate", *small, "--planner-states", 0).out)["verdict"]
    command = verdict.split("`")[1].split()[1:]
    assert json.loads(cli(*command, *small).out)["results"][0]["attacker"] == "planner"
    assert "must be a whole number" in cli("evaluate", *small, "--planner-states", -1).err


def test_where_it_cannot_serve_the_report_says_so_and_names_attack():
    keys = {"rounds": 15, "max_duration": 600}
    report = evaluate("duel", overrides=keys, victim="pacing", episodes=5)
    assert any(note.startswith("No planner") and "up to 512" in note for note in report.notes)
    assert "`pseudomarket attack`" in report.verdict


def test_under_bursts_no_attack_passes_the_proven_bound():
    scenario = load_scenario("telescope", rounds=100, items=2, **{"bidders.0.persistence": 0.8})
    report = evaluate(scenario, episodes=4000, planner_states=10**6)
    assert (report.certified, report.worst_case_is_lower_bound) == (True, True)
    assert report.robust_worst_case is None
    assert 0 < report.worst_case < report.lowest < report.result("blocker").low
    assert "every round that they leave open" in " ".join(report.notes)


def test_a_stored_report_is_certified_by_its_worst_case():
    assert load_result(Path(__file__).parents[2] / "format1/evaluate").certified


@pytest.mark.parametrize("max_price", [20, 1000])
def test_a_ceiling_far_above_her_prices_does_not_weaken_it(max_price):
    low, high = (
        planned(load_scenario("duel", rounds=40, max_price=top), "proportional", 10**5)
        for top in (4, max_price)
    )
    assert high.low < low.high + 0.01
