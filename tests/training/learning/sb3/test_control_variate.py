import numpy as np
import pytest
import torch

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.agents import RobustBidder
from pseudomarket_env.agents.scripted import Sniper
from pseudomarket_env.envs.tasks import AttackTask
from pseudomarket_env.training import AttackVecEnv, attack, selfplay
from pseudomarket_env.training.learning.sb3.control_variate import (
    RunningFit,
    Surprises,
    demand_features,
)
from pseudomarket_env.training.learning.sb3.defence_task import DEMAND_FEATURES, DefenceTask
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.learning.settings import DefenderSettings, attacker_settings
from tests.scenarios import Z, market

BLOCK = 5


def centred(samples):
    """Whether each column's mean is within sampling error of 0."""
    return (np.abs(samples.mean(axis=0)) <= Z * samples.std(axis=0) / len(samples) ** 0.5).all()


@pytest.mark.parametrize(
    ("demand", "columns"),
    [
        ([(4, 4, 0.01), (2, 2, 0.03), (1, 1, 0.2)], 3),
        ([(1, 2, 0.5), (9, 1, 0)], 1),
        ([(1, 1, 1)], 0),
        ([(1 + kind, 1 + kind % 7, 0.01) for kind in range(60)], 6),
    ],
)
def test_features_are_whitened(demand, columns):
    features = demand_features(market(demand, []))
    chances = np.array([1 - sum(p for *_, p in demand), *(p for *_, p in demand)])
    assert chances @ features == pytest.approx(np.zeros(columns), abs=1e-6)
    assert features.T @ (features * chances[:, None]) == pytest.approx(np.eye(columns), abs=1e-6)


@pytest.mark.parametrize("persistence", [0, 0.9])
def test_nothing_that_the_attacker_saw_foretells_a_surprise(persistence):
    overrides = {"bidders.0.persistence": persistence}
    env = AttackVecEnv("duel", 4000, rounds=5, leak=0.4, **overrides)
    env.seed(0)
    seen, surprises, products = env.reset(), Surprises(env.game.market), []
    for _ in range(15):
        after, _, dones, _ = env.step(np.where(seen[:, -1] > 0.5, BLOCK, 0))
        both = np.hstack(surprises.after_round(dones))
        context = np.c_[np.ones(len(seen)), seen]
        products.append((context[:, :, None] * both[:, None, :]).reshape(len(seen), -1))
        seen = after
    assert all(map(centred, products[::5]))
    assert centred(np.concatenate(products))
    assert np.concatenate(products)[:, : both.shape[1]].std(axis=0).min() > 0.1


def test_a_fit_predicts_from_earlier_calls_alone():
    rng = np.random.default_rng(0)
    fit, seen, surprises = RunningFit(2, 1), rng.normal(size=(9000, 2)), rng.normal(size=(9000, 1))
    surprises[::3] = 0
    errors = (3 - seen[:, 1]) * surprises[:, 0]
    assert not fit.explain(seen, surprises, errors).any()
    assert fit.explain(seen, surprises, -errors) == pytest.approx(errors, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "a2c"])
def test_rewards_keep_their_mean_and_advantages_lose_variance(algo):
    scenario = load_scenario("telescope", **{"bidders.0.persistence": 0.5})

    def last_rollout(control_variate):
        # With no learning to speak of, both play the same rounds.
        changes = {"control_variate": control_variate, "learning_rate": 1e-30, "gae_lambda": 0}
        settings = attacker_settings(algo, changes | {"n_envs": 1024, "n_steps": 20})
        task = AttackTask(scenario, 1024, RobustBidder(scenario))
        learner = Learner(task, settings, 10**9, np.random.SeedSequence(0))
        learner.train_until(40_000)
        learner.train_until(100_000)
        return learner.model.rollout_buffer

    plain, corrected = last_rollout(False), last_rollout(True)
    np.testing.assert_array_equal(plain.actions, corrected.actions)
    assert centred((plain.rewards - corrected.rewards).ravel())
    assert corrected.rewards.var() < 0.8 * plain.rewards.var()
    assert corrected.advantages.var() < plain.advantages.var()


def test_a_defenders_rewards_keep_their_mean_against_rivals_who_block_what_leaks():
    scenario = load_scenario("duel", leak=0.5)

    def last_rollout(control_variate):
        settings = DefenderSettings(
            control_variate=control_variate, learning_rate=1e-30, n_envs=1024, n_steps=20, scatter=1
        )
        task = DefenceTask(scenario, 1024, Sniper(scenario))
        learner = Learner(task, settings, 10**9, np.random.SeedSequence(0))
        learner.train_until(60_000)
        return learner.model

    plain, corrected = last_rollout(False), last_rollout(True)
    rewards = plain.rollout_buffer.rewards, corrected.rollout_buffer.rewards
    assert centred(np.subtract(*rewards).ravel())
    assert rewards[1].var() < 0.8 * rewards[0].var()
    seen = torch.rand(16).repeat(2, 1)
    seen[1, DEMAND_FEATURES] = 0
    # One at a time, because a row's place in a batch can change its last bit.
    assert torch.equal(*(corrected.policy.predict_values(row[None].clone()) for row in seen))


def test_a_demand_that_never_varies_trains():
    report = attack(market([(1, 1, 1)], []), steps=1, episodes=20, hyperparameters={"n_envs": 64})
    assert 0 <= report.result("learned").ratio <= 1


@pytest.mark.parametrize("name", ["control_variate", "tailored"])
def test_selfplay_refuses_it(name):
    with pytest.raises(InputError, match=f"{name} is for an attacker or a defender"):
        selfplay("duel", hyperparameters={name: True})
