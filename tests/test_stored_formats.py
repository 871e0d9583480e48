"""What a release has stored, every later one must open. Never edit or remake tests/format1.

Its top level was written by release 0.1.0, and each numbered folder by that release.
"""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.training import attack, defend, evaluate, load_result
from pseudomarket_env.training.cli.running import run
from pseudomarket_env.training.evaluation import episodes
from pseudomarket_env.training.learning import attacker
from pseudomarket_env.training.learning.settings import attacker_training
from pseudomarket_env.training.runs.records import read_run

KEPT = Path(__file__).with_name("format1")
RELEASES = [KEPT, *KEPT.glob("[0-9]*")]
RUNS = sorted(path.parent for release in RELEASES for path in release.glob("*/report.json"))


def contains(whole, part):
    """Whether `whole` has all of `part`. A later release may add fields."""
    if isinstance(part, dict):
        return all(key in whole and contains(whole[key], part[key]) for key in part)
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(contains, whole, part))
    return whole == part


@pytest.mark.parametrize("folder", RUNS, ids=lambda folder: folder.name)
def test_a_run_folder_opens_whole(folder):
    assert contains(load_result(folder).to_dict(), json.loads((folder / "report.json").read_text()))


def test_every_kind_of_run_is_kept():
    commands = {json.loads((folder / "run.json").read_text())["command"] for folder in RUNS}
    assert len(commands) == 12


@pytest.mark.parametrize(
    "name", ["solved", "defender", "selfplay", "0.2.0/planned", "0.3.0/second-price"]
)
def test_a_stored_bidder_has_the_worst_case_that_she_had(name):
    report = evaluate(KEPT / name / "scenario.json", victim=KEPT / name, episodes=2)
    assert report.worst_case == pytest.approx(load_result(KEPT / name).worst_case, abs=1e-6)


@pytest.mark.parametrize("name", ["attack", "0.3.0/team", "0.3.0/history"])
def test_a_stored_attacker_repeats_her_row(name, monkeypatch):
    monkeypatch.chdir(KEPT / "0.3.0")
    monkeypatch.setattr(episodes, "_GROUPS", 1)  # Then the episodes are those that it was given.
    report = load_result(KEPT / name)
    stored, sides = report.result("learned"), {"victim": report.victim, "attackers": KEPT / name}
    again = evaluate(KEPT / name / "scenario.json", episodes=stored.episodes, **sides)
    # Another processor may round a near tie of two scores the other way.
    assert again.results[0].ratio == pytest.approx(stored.ratio, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "ratio"), json.loads((KEPT / "0.3.0/models/ratios.json").read_text()).items()
)
def test_a_users_model_of_an_earlier_release_has_the_ratio_that_it_had(name, ratio):
    path = KEPT / f"0.3.0/models/{name}.zip"
    attacks = name in ("attacker", "team")
    sides = {"attackers": path} if attacks else {"victim": path, "attackers": "idle"}
    options = {"episodes": 200, "max_states": 0, "trust": name == "normalised"}
    report = evaluate("duel", overrides={"rounds": 20}, **sides, **options)
    assert report.lowest == pytest.approx(ratio, abs=1e-3)


@pytest.mark.parametrize("name", ["replay", "replay-sweep", "sweep", "play"])
def test_a_runs_scenario_can_be_judged_again(name):
    folder = KEPT / "0.3.0" / name
    for scenario in (folder / "scenario.json", load_result(folder).scenario):
        report = evaluate(scenario, attackers="blocker", episodes=20)
        assert report.scenario.ties == "against_first"
        assert "replay" not in name or report.results == load_result(KEPT / "0.3.0/replay").results


@pytest.mark.parametrize("name", ["scenario.toml", "imported.toml"])
def test_a_scenario_file_means_what_it_meant(name):
    meaning = json.loads((KEPT / name).with_suffix(".resolved.json").read_text())
    assert contains(load_scenario(KEPT / name).resolved(), meaning)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("unfinished", "attack"),
        ("sweep", "sweep"),
        ("0.2.0/unfinished", "attack"),
        ("0.2.0/benchmark", "benchmark"),
        ("0.3.0/unfinished", "attack"),
    ],
)
def test_a_stored_run_resumes(name, command, tmp_path, monkeypatch):
    monkeypatch.chdir(KEPT / "0.2.0")  # Its unfinished run names the victim by a relative path.
    folder = shutil.copytree(KEPT / name, tmp_path / name)
    (folder / "report.json").unlink(missing_ok=True)
    run(command, {"resume": True, "out": folder, "json": True}, {"resume"})
    assert not load_result(folder).failed


def test_a_stored_training_against_a_victim_in_code_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(KEPT / "0.3.0")
    folder = shutil.copytree("unfinished-code", tmp_path / "run")
    options = {"resume": True, "out": folder, "json": True, "victim": "mine.py:Constant"}
    run("attack", options, {"resume", "victim"})
    assert load_result(folder).training.steps == 512


def test_a_stored_scenario_keeps_its_victim():
    folder = KEPT / "0.3.0/seat"
    again, stored = evaluate(folder / "scenario.json", episodes=2), load_result(folder)
    assert again.worst_case == pytest.approx(stored.worst_case, abs=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="A fingerprint holds for one Python.")
def test_a_stored_run_under_a_users_mechanism_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(KEPT / "0.3.0", tmp_path / "runs"))
    options = {"resume": True, "trust": True, "out": Path("unfinished-all-pay"), "json": True}
    run("attack", options, {"resume", "trust"})
    assert not load_result("unfinished-all-pay").failed


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "run.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        load_result(tmp_path)


@pytest.mark.parametrize(
    ("name", "learner"), [("attack", PPO), ("defender", MaskablePPO), ("selfplay", MaskablePPO)]
)
def test_a_stored_network_loads_in_stable_baselines(name, learner):
    model = learner.load(KEPT / name / "policy.zip", device="cpu")
    assert "TwoLambda" in type(model.rollout_buffer).__name__


@pytest.mark.slow
def test_a_new_network_loads_with_our_package_absent(short_run, tmp_path):
    brief = {"overrides": {"rounds": 5}, "steps": 1, "episodes": 2}
    for algo in ("ppo", "a2c", "dqn"):
        attack("duel", algo=algo, hyperparameters={"n_envs": 64}, out=tmp_path / algo, **brief)
    code = f"""
import sys, warnings
sys.modules["pseudomarket_env"] = None
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO

warnings.simplefilter("error")
folders = ["ppo", {str(short_run[1])!r}, "a2c", "dqn"]
for learner, folder in zip([PPO, MaskablePPO, A2C, DQN], folders):
    model = learner.load(f"{{folder}}/policy.zip", device="cpu")
    print(model.action_space.contains(model.predict(model.observation_space.sample())[0]))
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert printed.split() == [b"True"] * 4


def test_a_pickled_spec_with_a_scenario_in_it_opens():
    env = gymnasium.make(pickle.loads((KEPT / "spec.pickle").read_bytes()))
    assert env.unwrapped.scenario.resolved() == load_scenario("duel", rounds=7).resolved()


def test_a_sweep_of_another_release_is_not_continued(tmp_path):
    folder = shutil.copytree(KEPT / "sweep", tmp_path / "sweep")
    shutil.rmtree(folder / "cells/00000")
    with pytest.raises(InputError, match=r"release 0\.1\.0 began.*would be mixed"):
        run("sweep", {"resume": True, "out": folder, "json": True}, {"resume"})


def test_a_first_release_run_with_masks_gets_no_later_addition(tmp_path):
    earlier = {
        "format": 1,
        "command": "attack",
        "algo": "maskable-ppo",
        "hyperparameters": {"n_envs": 16},
    }
    (tmp_path / "run.json").write_text(json.dumps(earlier))
    _, settings = attacker_training(9, "maskable-ppo", read_run(tmp_path)["hyperparameters"])
    assert (settings.n_envs, settings.nudge, settings.tailored) == (16, 0, False)
    assert settings.after(0) == settings.after(8_000_000) == settings


def test_a_call_that_leaves_the_defaults_out_resumes_a_run_with_those_that_it_began_with(tmp_path):
    folder = shutil.copytree(KEPT / "unfinished", tmp_path / "run")
    asked = json.loads((folder / "run.json").read_text())
    report = attack(
        folder / "scenario.json",
        episodes=asked["episodes"],
        seed=asked["seed"],
        out=folder,
        resume=True,
    )
    assert (report.training.algorithm, report.training.hyperparameters["gae_lambda"]) == (
        "ppo",
        0.7,
    )


def test_a_trained_defence_resumes_as_one_where_another_method_is_now_the_default(tmp_path):
    folder = shutil.copytree(KEPT / "defender", tmp_path / "run")
    asked = json.loads((folder / "run.json").read_text())
    same = {key: asked[key] for key in ("episodes", "seed", "max_states")}
    assert defend(folder / "scenario.json", out=folder, resume=True, **same).method == "ppo"


def test_a_later_hyperparameter_cannot_change_in_the_middle_of_a_run(tmp_path):
    folder = shutil.copytree(KEPT / "unfinished", tmp_path / "run")
    asked = json.loads((folder / "run.json").read_text())
    same = {key: asked[key] for key in ("episodes", "seed")} | {"out": folder, "resume": True}
    with pytest.raises(InputError, match="tailored"):
        attack(folder / "scenario.json", hyperparameters={"tailored": True}, **same)


def test_a_first_release_defence_is_judged_by_that_releases_attacker(tmp_path, monkeypatch):
    folder = shutil.copytree(KEPT / "defender", tmp_path / "run")
    (folder / "report.json").unlink()
    asked = json.loads((folder / "run.json").read_text()) | {"max_states": 0}
    (folder / "run.json").write_text(json.dumps(asked))
    judges, train = [], attacker.train_attacker
    monkeypatch.setattr(
        attacker, "train_attacker", lambda *given: judges.append(given[3].settings) or train(*given)
    )
    same = {key: asked[key] for key in ("episodes", "seed", "max_states")}
    defend(folder / "scenario.json", out=folder, resume=True, **same)
    assert [(judge.algorithm, judge.width) for judge in judges] == [("ppo", 64)]
