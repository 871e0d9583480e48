import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from pseudomarket_env import InputError, load_scenario, parallel_env
from pseudomarket_env.agents import Player, load_policy
from pseudomarket_env.training import defend, evaluate, tournament
from tests.scenarios import agrees

SHORT = load_scenario("duel", rounds=20)
SMALL = {"n_envs": 128, "turn_steps": 4096, "batch_size": 1024}


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    return defend(SHORT, episodes=20_000, out=folder), folder


def test_the_solved_defender_on_duel():
    report = defend("duel", method="solve", episodes=4000)
    assert report.robust_worst_case == pytest.approx(0.448409833)
    assert report.worst_case == pytest.approx(report.value_low, abs=1e-9)
    assert 0.54 <= report.value_low <= report.value_high < report.value_low + 0.005
    assert agrees(report.result("best-response"), report.worst_case)
    assert report.finding == "holds"
    assert report.robust_ratio == report.robust_worst_case
    assert [*report.text()][-1].startswith("This defence is better than the paper's policy")


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planned")
    return defend(SHORT, method="plan", episodes=2000, out=folder), folder


def test_a_plan_is_certified_stored_and_drawn(planned, solved):
    report, folder = planned
    assert report.worst_case == pytest.approx(solved[0].value_low, abs=0.002)
    assert evaluate(SHORT, victim=folder, episodes=2000).results == report.results
    again = defend(SHORT, method="plan", episodes=2000, out=folder, resume=True)
    assert again.to_dict() == report.to_dict()
    assert imread(folder / "prices.png").std() > 0


def test_a_game_too_large_to_solve_is_planned():
    assert defend(SHORT, max_states=9, planner_states=0, episodes=20).method == "plan"


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("rounds", np.flip),
        ("rounds", lambda levels: levels[0]),
        ("budgets", lambda levels: levels[1:]),
        ("budgets", lambda levels: levels - 1),
        ("rivals_budgets", lambda levels: levels / 2),
        ("weights", np.zeros_like),
    ],
)
def test_a_damaged_plan_is_refused(planned, tmp_path, name, change):
    folder = shutil.copytree(planned[1], tmp_path / "copy")
    arrays = dict(np.load(folder / "policy.npz"))
    np.savez(folder / "policy.npz", **arrays | {name: change(arrays[name])})
    with pytest.raises(InputError, match="damaged"):
        load_policy(folder, SHORT)


def test_a_wrong_belief_handicaps_neither_side_of_the_comparison():
    belief = {"bidders.0.belief": [{"value": 3, "duration": 2, "probability": 0.9}]}
    plain, misled = (
        defend("duel", overrides={"rounds": 20} | keys, episodes=10) for keys in ({}, belief)
    )
    assert misled.robust_ratio == plain.robust_ratio > misled.robust_worst_case
    assert misled.comparison.startswith(plain.comparison)
    assert misled.comparison.endswith("neither plans with her belief.")


def test_under_bursts_the_papers_policy_is_attacked_for_the_comparison():
    bursty = load_scenario(SHORT, **{"bidders.0.persistence": 0.5})
    report = defend(bursty, steps=1, hyperparameters=SMALL, episodes=500)
    assert report.robust_worst_case is None
    assert report.robust_ratio == evaluate(bursty, episodes=500).lowest
    assert f"the paper's was held to {report.robust_ratio:.3f}" in report.comparison


def test_its_folder_serves_as_the_victim_and_in_a_plain_loop(solved):
    report, folder = solved
    assert report.method == "solve"
    assert evaluate(SHORT, victim=folder, episodes=20_000).results == report.results
    env = parallel_env(SHORT)
    player, (observations, infos) = Player(env, policy=folder, seed=0), env.reset(seed=0)
    while env.agents:
        action = player(observations["bidder_0"])
        assert infos["bidder_0"]["action_mask"][action]
        observations, *_, infos = env.step({"bidder_0": action, "bidder_1": 0})
    assert env.budgets[0] < 4


def test_a_table_is_refused_for_another_game_or_seat_or_if_damaged(solved, tmp_path):
    folder = shutil.copytree(solved[1], tmp_path / "copy")
    with pytest.raises(InputError, match="its rounds and budgets differ"):
        load_policy(folder, "duel")
    with pytest.raises(InputError, match="first seat"):
        load_policy(folder, SHORT, seat=1)
    whole = (folder / "policy.npz").read_bytes()
    (folder / "policy.npz").write_bytes(whole[:-500])
    with pytest.raises(InputError, match="damaged"):
        load_policy(folder, SHORT)
    np.savez(folder / "policy.npz", weights=np.array([Path()]), durations=np.zeros(1))
    with pytest.raises(InputError, match="damaged"):
        load_policy(folder, SHORT)


@pytest.mark.slow
def test_a_short_training_hardens_her_and_is_stored(tmp_path):
    report = defend(SHORT, steps=120_000, hyperparameters=SMALL, episodes=5000, out=tmp_path)
    curve = [point.ratio for point in report.training.curve]
    assert (report.method, report.training.validation_episodes) == ("ppo", 0)
    assert report.worst_case == max(curve) > curve[0] + 0.1
    assert agrees(report.result("best-response"), report.worst_case)
    assert evaluate(SHORT, victim=tmp_path / "policy.zip", episodes=5000).results == report.results
    assert imread(tmp_path / "figure.png").std() > 0


@pytest.mark.slow
def test_with_several_items_a_new_attacker_judges_her():
    report = defend(
        "cluster", overrides={"rounds": 60}, steps=1, hyperparameters=SMALL, episodes=50
    )
    assert report.worst_case is None
    assert report.results[-1].attacker == "learned"
    assert report.results[-2].attacker == "planner"
    assert report.verdict.startswith("This verdict is not certified")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cluster", "--method", "solve"], "one item"),
        (["--method", "solve"], "over 2 GiB"),
        (["duel", "--method", "solve", "--max-states", 9], "660,100 states"),
        (["cluster", "--method", "plan"], "cannot be planned: it is computed for markets with one"),
        (["--method", "plan", "--set", "bidders.0.persistence=0.5"], "with bursty demand"),
        (["--method", "plan", "--set", "price_step=0.01"], "raise price_step"),
        (["--method", "plan", "--steps", 9], "for the method ppo"),
        (["duel", "--method", "slove"], "Did you mean 'solve'?"),
        (["duel", "--method", "solve", "--steps", 9], "for the method ppo"),
        (["duel", "--hp", "latest_share=2"], "latest_share: must be at most 1"),
        (["duel", "--max-states", -1], "max_states must be"),
    ],
)
def test_bad_input(cli, arguments, message):
    code, _, err = cli("defend", *arguments)
    assert code == 2
    assert message in err
    assert not list(Path().iterdir())


def test_a_tournament_plays_everyone_on_the_same_demands(solved):
    victims = ["robust", "pacing", solved[1], "robust"]
    result = tournament(SHORT, victims=victims, episodes=1000)
    robust, pacing, _, again = result.ratios()
    assert result.attackers[-2:] == ("best-response", "planner")
    assert robust == again
    assert pacing.pop(-2) is robust[-1] is None
    assert pacing == [row.ratio for row in evaluate(SHORT, victim="pacing", episodes=1000).results]
    assert result.reports[2].worst_case == solved[0].worst_case


def test_the_tournament_command(cli):
    arguments = ("tournament", "duel", "--set", "rounds=20", "--episodes", 50, "--victim", "robust")
    code, out, _ = cli(*arguments, "--victim", "idle", "--attacker", "blocker", "--out", "run")
    assert code == 0
    assert all(text in out for text in ("blocker", "worst case", "0.0000"))
    assert imread("run/figure.png").std() > 0
    assert json.loads(Path("run/report.json").read_text())["attackers"] == ["blocker"]
