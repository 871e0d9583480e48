"""Resuming notices a changed policy in whatever form it was given."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from pseudomarket_env import Bids, InputError, load_scenario
from pseudomarket_env.agents import load_policy
from pseudomarket_env.training import BidderVecEnv, attack, benchmark, load_result, sweep

DUEL = load_scenario("duel", rounds=10)
STORED = Path(__file__).parents[1] / "format1/0.2.0"
BRIEF = {
    "steps": 1,
    "episodes": 2,
    "hyperparameters": {"n_envs": 8, "n_steps": 8, "batch_size": 64},
    "resume": True,
}
CODE = """
import functools, re, time
import numpy as np
import torch
import prices
from pseudomarket_env import Bids

ROUNDS, shape = 1, time.time()

@functools.cache
def rounds():
    return ROUNDS

class Mine:
    pattern, tags = re.compile("a"), {"one", "two", "three"}

    def __init__(self):
        torch.manual_seed(0)
        self.coins, self.network = np.random.default_rng(), torch.nn.Linear(2, 2)

    def bid(self, observations, rng):
        return Bids(prices.PRICE + 0 * observations[:, 0], np.full(observations.shape[0], rounds()))
"""


class Constant:
    def __init__(self, price=2.0):
        self.price = price

    def bid(self, observations, rng):
        return Bids(np.full(len(observations), self.price), np.ones(len(observations), int))


def module():
    layer = torch.nn.Linear(12, 28)
    return torch.nn.Sequential(layer, torch.nn.LogSoftmax(-1)), lambda: layer.bias.data[3].add_(
        1e-4
    )


def model():
    learner = PPO("MlpPolicy", BidderVecEnv(DUEL, 2))
    return learner, lambda: learner.policy.action_net.bias.data[0].add_(1)


def noisy_model():
    learner = PPO("MlpPolicy", BidderVecEnv(DUEL, 2, actions="continuous"), use_sde=True)
    return learner, lambda: learner.policy.log_std.data.add_(1)


def reading_a_module():
    settings = ModuleType("settings")
    settings.PRICE = 2

    class Reading:
        def bid(self, observations, rng):
            return Constant(settings.PRICE).bid(observations, rng)

    return Reading(), lambda: setattr(settings, "PRICE", 3)


def script():
    policy = Constant()
    return policy, lambda: setattr(policy, "price", 2.5)


def closure():
    prices = [2.0]
    return lambda scenario: Constant(prices[-1]), lambda: prices.append(1.0)


def loaded():
    policy = load_policy(module()[0], DUEL)
    return policy, lambda: setattr(policy, "bid", Constant().bid)


@pytest.mark.parametrize(
    "make", [module, model, noisy_model, script, closure, loaded, reading_a_module]
)
def test_attack_goes_on_with_the_same_object_and_refuses_a_changed_one(make, tmp_path):
    victim, change = make()
    asked = {"victim": victim, "out": tmp_path, "planner_states": 0, **BRIEF}
    assert attack(DUEL, **asked).to_dict() == attack(DUEL, **asked).to_dict()
    change()
    with pytest.raises(InputError, match="has changed since"):
        attack(DUEL, **asked)


@pytest.mark.parametrize(
    "run",
    [
        lambda policy, **more: sweep(DUEL, attackers=[policy], seeds=1, **more),
        lambda policy, **more: benchmark(attacker=policy, markets="duel", **more),
    ],
    ids=["sweep", "benchmark"],
)
@pytest.mark.usefixtures("cells_in_this_process")
def test_so_do_the_commands_with_cells(run, tmp_path):
    (policy, change), asked = (
        script(),
        {"out": tmp_path, "resume": True, "episodes": 2, "workers": 1},
    )
    assert run(policy, **asked).to_dict() == run(policy, **asked).to_dict()
    change()
    with pytest.raises(InputError, match="has changed since"):
        run(policy, **asked)


def test_a_sweep_compares_what_a_maker_makes_at_every_point(tmp_path):
    def make(scenario):
        return Constant(float((tmp_path / str(scenario.rounds)).read_text()))

    for rounds in "56":
        (tmp_path / rounds).write_text("2")
    asked = {"grid": {"rounds": [5, 6]}, "attackers": [make], "seeds": 1, "episodes": 2}
    sweep(DUEL, out=tmp_path / "run", workers=1, **asked)
    (tmp_path / "6").write_text("1")
    with pytest.raises(InputError, match="has changed since"):
        sweep(DUEL, out=tmp_path / "run", resume=True, **asked)


def test_a_benchmark_notices_new_weights_in_the_file_that_a_maker_reads(tmp_path):
    def make(scenario):
        return Constant(float((tmp_path / "weights").read_text()))

    asked = {"markets": "duel", "episodes": 2, "workers": 1, "resume": True}
    (tmp_path / "weights").write_text("2")
    benchmark(attacker=make, out=tmp_path / "run", **asked)
    (tmp_path / "weights").write_text("1")
    with pytest.raises(InputError, match="has changed since"):
        benchmark(attacker=make, out=tmp_path / "run", **asked)


@pytest.mark.slow
def test_code_has_one_fingerprint_in_every_process_until_it_plays_otherwise(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("prices.py").write_text("PRICE = 2")
    Path("mine.py").write_text(CODE)
    code = """
from pseudomarket_env.agents import load_policy
from pseudomarket_env.agents.loading.fingerprints import fingerprint
from pseudomarket_env.agents.loading.catalog import specify
from pseudomarket_env import load_scenario
duel = load_scenario("duel")
found = fingerprint(specify("mine.py:Mine"), load_policy("mine.py:Mine", duel), duel)
"""

    def here():
        exec(code, names := {})
        del sys.modules["prices"]
        return names["found"]

    elsewhere = subprocess.check_output(
        [sys.executable, "-B", "-c", code + "print(found)"],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        text=True,
    )
    Path("mine.py").write_text("# A comment changes nothing.\n" + CODE)
    assert here() == elsewhere.strip()
    found = {here()}
    for old, new in [("shape = 1", "shape = 2"), ("+ 0 *", "+ 1 *")]:
        Path("mine.py").write_text(CODE.replace(old, new))
        found.add(here())
    Path("mine.py").write_text(CODE)
    Path("prices.py").write_text("PRICE = 3")
    assert len(found | {here()}) == 4


@pytest.mark.parametrize("hashes", [{}, {"Constant": "object:0"}])
def test_where_a_change_cannot_be_told_only_a_run_without_figures_goes_on(hashes, tmp_path):
    victim = Constant()
    victim.lock = threading.Lock()
    asked = {"victim": victim, "out": tmp_path, "planner_states": 0, **BRIEF}
    first = attack(DUEL, **asked)
    run = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(run | {"policy_hashes": hashes}))
    with pytest.raises(InputError, match="cannot be compared"):
        attack(DUEL, **asked)
    (tmp_path / "report.json").unlink()
    assert attack(DUEL, **asked).results == first.results


def test_the_fingerprints_that_release_0_2_kept_in_a_benchmarks_cells_still_count(cli):
    shutil.copytree(STORED / "benchmark", "run")
    PPO("MlpPolicy", BidderVecEnv("duel", 2)).save("mine.zip")
    run = json.loads(Path("run/run.json").read_text())
    Path("run/run.json").write_text(json.dumps(run | {"victim": "mine.zip"}))
    digest = hashlib.sha256(hashlib.sha256(Path("mine.zip").read_bytes()).digest()).hexdigest()[:16]
    for kept, code in ((digest, 0), ("0" * 16, 2)):
        Path("run/cells/duel/policies.json").write_text(json.dumps({"hashes": [kept]}))
        assert cli("benchmark", "--resume", "--out", "run").code == code


def test_resume_is_advised_only_where_there_is_one(cli):
    shutil.copytree(STORED / "equilibrium", "run")
    Path("run/report.json").unlink()
    shutil.copytree(STORED / "unfinished", "attack")
    for command, folder in (("equilibrium", "run"), ("equilibrium", "attack"), ("attack", "run")):
        code, _, err = cli(command, "duel", "--out", folder)
        assert (code, "holds another run" in err, "--resume" in err) == (2, True, False)
    with pytest.raises(InputError, match="Run it again in a new folder"):
        load_result("run")
