"""A seed gives one result, whatever other threads draw or train."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.save_util import load_from_zip_file

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import RobustBidder
from pseudomarket_env.envs.tasks import AttackTask
from pseudomarket_env.training import BidderVecEnv, attack, defend, evaluate, selfplay
from pseudomarket_env.training.learning.sb3 import algorithms
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.learning.settings import AttackerSettings

DUEL = load_scenario("duel", rounds=10)
BRIEF = {"steps": 1500, "episodes": 50, "max_states": 0}


def trained(command, options, settings):
    settings = {"n_envs": 32, "width": 16} | settings
    return lambda seed: command(DUEL, seed=seed, hyperparameters=settings, **BRIEF, **options)


def against_a_continuous_model():
    model = PPO("MlpPolicy", BidderVecEnv(DUEL, 2, actions="continuous"))
    return lambda seed: evaluate(DUEL, victim=model, attackers="idle", episodes=50, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: trained(attack, {}, {"n_steps": 8, "batch_size": 64}),
        lambda: trained(attack, {"algo": "a2c"}, {"barrier": False}),
        lambda: trained(attack, {"algo": "dqn"}, {"learning_starts": 64, "batch_size": 32}),
        lambda: trained(
            defend, {"planner_states": 0}, {"turn_steps": 512, "n_steps": 8, "batch_size": 64}
        ),
        lambda: trained(selfplay, {}, {"n_steps": 8, "batch_size": 64}),
        against_a_continuous_model,
    ],
    ids=["maskable-ppo", "a2c", "dqn", "defend", "selfplay", "continuous victim"],
)
def test_beside_another_run_and_a_thread_that_draws_from_the_global_generators(make):
    run, done = make(), threading.Event()

    def draw():
        while not done.wait(0.001):
            torch.rand(1), np.random.rand()  # noqa: NPY002

    alone = run(0)
    with ThreadPoolExecutor(3) as pool:
        pool.submit(draw)
        try:
            together, other = pool.map(run, (0, 1))
        finally:
            done.set()
    assert alone.to_dict() == together.to_dict() != other.to_dict() | {"seed": 0}


@pytest.mark.parametrize("algo", ["maskable-ppo", "a2c"])
def test_the_number_of_threads_changes_no_weight(algo, monkeypatch, tmp_path):
    """The networks are large enough here for the critic to be updated on another core."""
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("PSEUDOMARKET_THREADS", threads)
        report = attack(DUEL, algo=algo, steps=17_000, episodes=20, out=tmp_path / threads)
        _, weights, _ = load_from_zip_file(tmp_path / threads / "policy.zip", load_data=False)
        found.append((report.to_dict(), [each.tolist() for each in weights["policy"].values()]))
    assert found[0] == found[1]


def test_the_second_core_gives_the_librarys_own_update(monkeypatch):
    def weights():
        task = AttackTask(DUEL, 128, RobustBidder(DUEL))
        learner = Learner(task, AttackerSettings(), 16_384, np.random.SeedSequence(0))
        learner.train_until(16_384)
        return learner.weights()

    monkeypatch.setenv("PSEUDOMARKET_THREADS", "2")
    ours = weights()
    monkeypatch.setattr(algorithms, "use_two_cores", lambda model: None)
    torch.testing.assert_close(ours, weights(), atol=1e-4, rtol=0)
