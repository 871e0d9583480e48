"""The commands under other mechanisms than the paper's, and `compare`."""

import json

import numpy as np
import pytest

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.agents import load_policy
from pseudomarket_env.training import (
    attack,
    compare,
    defend,
    equilibrium,
    evaluate,
    ideal,
    load_result,
    play,
    selfplay,
    sweep,
)
from pseudomarket_env.training.cli.commands import app
from tests.mechanisms import ALL_PAY_FILE, DUEL, OTHERS, edited_all_pay, mechanism, under
from tests.scenarios import Z, agrees

slow = pytest.mark.slow
THREATS = {"rounds": 20, "leak": 0.3, "bidders.0.persistence": 0.5}


@pytest.mark.parametrize("name", ["second-price", "max-min-fair"])
def test_evaluate_is_exact_for_two_bidders_and_claims_nothing_of_the_paper(name):
    report = evaluate(under(name, rounds=20), episodes=2000)
    assert report.worst_case == pytest.approx(DUEL[20][name][0], abs=1e-5)
    assert agrees(report.result("best-response"), report.worst_case)
    assert (report.guarantee, report.finding, report.training) == (None, "other_mechanism", None)
    assert name in report.verdict
    attackers = {row.attacker for row in report.results}
    assert ("greedy" in attackers, "blocker" in attackers) == (True, name == "second-price")


def test_without_an_exact_figure_evaluate_trains_an_attacker(tmp_path):
    scenario = under("quota", "two-items", **THREATS)
    report = evaluate(scenario, episodes=50, out=tmp_path)
    assert (report.certified, report.worst_case, report.robust_worst_case) == (False, None, None)
    assert {"no_planner", "no_worst_case", "learner"} <= set(report.note_codes)
    again = evaluate(scenario, attackers=tmp_path, episodes=50)
    assert again.lowest == report.result("learned").ratio
    assert evaluate(scenario, episodes=50, learner_steps=0).training is None


def test_what_was_made_for_first_price_is_withheld():
    scenario = under("quota", rounds=20)
    with pytest.raises(InputError, match="trained for the first-price auction"):
        load_policy("pretrained", under("quota"))
    with pytest.raises(InputError, match="derived for the first-price auction"):
        defend(scenario, method="plan")
    with pytest.raises(InputError, match="derived for the first-price auction"):
        play(scenario, attacker="planner")
    assert "derived for the first-price auction" in ideal(scenario).bidders[0].note
    assert not equilibrium(scenario, steps=1, episodes=2).exact


def test_a_solved_policy_is_stored_and_says_where_it_was_made(tmp_path):
    scenario = under("max-min-fair", rounds=20)
    solved = defend(scenario, episodes=100, out=tmp_path)
    assert (solved.method, solved.value_low) == ("solve", pytest.approx(0.428369, abs=1e-5))
    assert solved.robust_ratio == pytest.approx(0.307302, abs=1e-5)
    again = evaluate(scenario, victim=tmp_path, attackers="idle", episodes=2)
    assert again.worst_case == solved.worst_case
    with pytest.raises(InputError, match="budgets differ"):
        load_policy(tmp_path, under("quota", rounds=20))


def test_a_policy_from_another_mechanism_plays_with_a_warning(short_run):
    with pytest.warns(UserWarning, match="made for the mechanism first-price"):
        load_policy(short_run[1], under("second-price"), None)


@pytest.mark.parametrize("name", OTHERS)
def test_play_accounts_for_every_payment(name, tmp_path):
    scenario = under(name, "two-items", **THREATS)
    episode = play(scenario, attacker="greedy", seats={2: "random"}, out=tmp_path)
    table = np.genfromtxt(tmp_path / "bids.csv", delimiter=",", names=True)
    for seat, result in enumerate(episode.bidders):
        paid = table[table["seat"] == seat]["paid"].sum()
        assert result.credits_left == pytest.approx(scenario.seats[seat].budget / 10**6 - paid)
    assert table[table["seat"] == 1]["valid"].all()


@pytest.mark.parametrize("name", [pytest.param(name, marks=slow) for name in OTHERS])
@pytest.mark.parametrize("market", ["duel", "two-items"])
def test_every_training_runs(name, market):
    scenario = under(name, market, **(THREATS if market == "two-items" else {"rounds": 20}))
    quick = {"steps": 20_000, "episodes": 50}
    for report in (attack(scenario, **quick), attack(scenario, team=True, **quick)):
        assert report.result("learned").ratio >= 0
    assert defend(scenario, **quick).certified == (market == "duel")
    assert selfplay(scenario, planner_states=0, **quick).outcome("robust").welfare.mean > 0


def test_compare_sets_exact_figures_side_by_side(cli):
    names = ["first-price", "quota", f"{ALL_PAY_FILE}:mechanism"]
    flags = [part for name in names for part in ("--mechanism", name)]
    outcome = cli("compare", "duel", "--set", "rounds=20", "--episodes", 400, "--json", *flags)
    rows = json.loads(outcome.out)["mechanisms"]
    assert [row["mechanism"] for row in rows] == names
    for row, name in zip(rows, ["first-price", "quota", "all-pay"], strict=True):
        assert (row["robust_ratio"], row["best_ratio"]) == pytest.approx(DUEL[20][name], abs=1e-4)
        assert row["certified"]
    stored = load_result("runs/compare-duel-seed0")
    assert stored.to_dict() == json.loads(outcome.out)
    assert "0.2033" in str(stored)


def test_compare_marks_an_attack_and_measures_welfare_against_the_sum_of_ideals():
    bidders = [{"count": 4, "demand": [{"value": 2, "duration": 1, "probability": 0.25}]}]
    market = {"rounds": 40, "bidders": bidders}
    result = compare(market, mechanisms="round-robin", episodes=500, learner_steps=0)
    [row] = result.mechanisms
    assert (row.certified, row.best_ratio) == (False, None)
    assert row.welfare_ratio == pytest.approx(0.25, abs=Z / 1.96 * row.welfare_margin)
    assert f"<= {row.robust_ratio:.4f}" in str(result)
    assert "No best policy" in str(result)


@pytest.mark.parametrize(
    ("mechanisms", "message"),
    [(["quota", "Quota"], "given twice"), (["qota"], "Did you mean 'quota'"), ([], "give 1 to")],
)
def test_compare_refuses_a_bad_list_before_any_work(mechanisms, message, tmp_path):
    with pytest.raises(InputError, match=message):
        compare("duel", mechanisms=mechanisms, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_every_command_takes_trust(cli):
    assert all("--trust" in cli(each.name, "--help").out for each in app.registered_commands)


def test_resuming_needs_trust_and_the_same_mechanism(cli, tmp_path):
    source = edited_all_pay(tmp_path)
    start = ("defend", "duel", "--set", "rounds=5", "--episodes", 20, "--out", "run", "--resume")
    assert cli(*start, "--set", f"mechanism={source}").code == 0
    assert "has mechanism" in cli(*start).err
    assert "--trust" in cli("defend", "run", "--resume").err
    assert cli("defend", "run", "--resume", "--trust").code == 0
    edited_all_pay(tmp_path, ("    return bid.cost\n", "    return bid.cost  # a remark\n"))
    assert cli("defend", "run", "--resume", "--set", f"mechanism={source}").code == 0
    edited_all_pay(tmp_path, ("    return bid.cost\n", "    return bid.cost / 2\n"))
    assert "has changed" in cli("defend", "run", "--resume", "--trust").err
    with pytest.warns(UserWarning, match="the rules here differ"):
        load_policy("run", load_scenario("duel", rounds=5, mechanism=source))


def test_a_sweep_takes_mechanisms_as_an_axis(cells_in_this_process, cli, tmp_path):
    source = edited_all_pay(tmp_path)
    asked = {"attackers": ["idle"], "seeds": 1, "episodes": 20, "overrides": {"rounds": 20}}
    result = sweep("duel", grid={"mechanism": [mechanism("quota"), source]}, out="run", **asked)
    wanted = [DUEL[20][name][0] for name in ("quota", "all-pay")]
    assert [row.worst_case for row in result.rows] == pytest.approx(wanted, abs=1e-5)
    assert "--trust" in cli("sweep", "run", "--resume").err
    assert cli("sweep", "run", "--resume", "--trust").code == 0
    edited_all_pay(tmp_path, ("    return bid.cost\n", "    return bid.cost / 2\n"))
    assert "has changed" in cli("sweep", "run", "--resume", "--trust").err


@slow
def test_a_sweeps_workers_get_a_mechanism_that_has_no_file(tmp_path):
    scenario = load_scenario("duel", rounds=20, mechanism=edited_all_pay(tmp_path))
    (tmp_path / "mine.py").unlink()
    [row] = sweep(scenario, attackers=["idle"], seeds=1, episodes=20, workers=1).rows
    assert row.worst_case == pytest.approx(DUEL[20]["all-pay"][0], abs=1e-5)


@slow
@pytest.mark.parametrize("name", OTHERS[:4])
def test_the_default_attacker_closes_the_gap_on_duel(name):
    assert attack(under(name)).result("learned").gap_closed >= 0.95


@slow
@pytest.mark.parametrize("name", OTHERS[:4])
def test_the_default_attacker_matches_every_script_on_cluster(name):
    report = attack(under(name, "cluster"))
    learned = report.result("learned")
    assert all(learned.low <= row.high for row in report.results)
