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


def test_a_short_training_hardens_her_and_is_stored(tmp_path):
    report = defend(SHORT, steps=120_000, hyperparameters=SMALL, episodes=5000, out=tmp_path)
    curve = [point.ratio for point in report.training.curve]
    assert (report.method, report.training.validation_episodes) == ("ppo", 0)
    assert report.worst_case == max(curve) > curve[0] + 0.1
    assert agrees(report.result("best-response"), report.worst_case)
    assert evaluate(SHORT, victim=tmp_path / "policy.zip", episodes=5000).results == report.results
    assert imread(tmp_path / "figure.png").std() > 0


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
        (["--method", "solve"], "45,500,500 states"),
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
