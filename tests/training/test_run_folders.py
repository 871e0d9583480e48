"""A run keeps to its own files, and is never played again under other rules by accident."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from stable_baselines3.common.callbacks import BaseCallback

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.training import attack, ideal, load_result
from pseudomarket_env.training.runs.run_folder import default_folder

RULES = """from pseudomarket_env import Mechanism
def valid(bid, bidder, market): return bid.duration <= bidder.account
def priority(bid, bidder, market): return 0
def charge(bid, bidder, market, outcome): return bid.duration if outcome.won else 0
mechanism = Mechanism(valid=valid, priority=priority, charge=charge, account=lambda b, m: {})
"""


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_finished_run_deletes_its_own_checkpoint_and_none_of_the_users():
    class Save(BaseCallback):
        def _on_step(self):
            Path("run/checkpoint_mine.pt").write_text("weights")
            Path("run/checkpoint-judge.pt").write_text("weights")
            return True

    brief = {"steps": 1, "episodes": 2, "hyperparameters": {"n_envs": 8, "batch_size": 64}}
    attack("duel", overrides={"rounds": 5}, callback=Save(), out="run", **brief)
    left = {path.name for path in Path("run").glob("*.pt")}
    assert left == {"checkpoint_mine.pt", "checkpoint-judge.pt"}


def test_commands_that_start_together_get_a_folder_each_and_leave_no_empty_one():
    Path("runs").mkdir()
    with ExitStack() as stack, ThreadPoolExecutor(8) as pool:
        claims = [default_folder("attack", "duel", 0) for _ in range(16)]
        folders = list(pool.map(stack.enter_context, claims))
        assert len(set(folders)) == 16
        (folders[3] / "run.json").touch()
    assert list(Path("runs").iterdir()) == [folders[3]]


def test_a_run_whose_mechanism_was_edited_plays_the_new_rules_only_on_purpose():
    Path("posted.py").write_text(RULES.format(7))
    ideal("duel", overrides={"mechanism": "posted.py:mechanism"}, out="run")
    result = load_result("run")
    stored = ["run/scenario.json", result.scenario, pickle.loads(pickle.dumps(result.scenario))]
    Path("posted.py").write_text("# A comment is no edit.\n" + RULES.format(7))
    assert [load_scenario(each, trust=True).seats[0].budget for each in stored] == [7_000_000] * 3

    Path("posted.py").write_text(RULES.format(9))
    for each in stored:
        with pytest.raises(InputError, match=r"edited.*--set mechanism=posted\.py:mechanism"):
            load_scenario(each, trust=True)
        assert load_scenario(each, mechanism="posted.py:mechanism").seats[0].budget == 9_000_000
