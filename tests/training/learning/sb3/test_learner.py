import io

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.distributions import MaskableCategorical
from stable_baselines3.common.buffers import RolloutBuffer

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import RobustBidder
from pseudomarket_env.envs.tasks import AttackTask
from pseudomarket_env.global_generators import borrowed_globals
from pseudomarket_env.training.learning.sb3.buffers import TwoLambdaBuffer
from pseudomarket_env.training.learning.sb3.distributions import BarrierCategorical
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.learning.sb3.training_env import TrainingVecEnv
from pseudomarket_env.training.learning.settings import AttackerSettings
from tests.scenarios import Z

SPACES = gymnasium.spaces.Box(0, 1, (1,)), gymnasium.spaces.Discrete(2)


def filled(kind, contested=1, **options):
    buffer, rng = kind(20, *SPACES, "cpu", n_envs=7, gamma=0.9, **options), np.random.default_rng(0)
    buffer.rewards[:], buffer.values[:] = rng.normal(size=(2, 20, 7))
    buffer.episode_starts[:], buffer.observations[:] = rng.random((20, 7)) < 0.2, contested
    buffer.contested_field = 0
    buffer.compute_returns_and_advantage(torch.arange(7.0), np.arange(7) % 2 == 0)
    return buffer


@pytest.mark.parametrize(("contested", "lambdas"), [(1, (0.3, 0.8)), (0, (1, 1))])
def test_each_lambda_gives_what_sb3_does_with_it(contested, lambdas):
    ours = filled(TwoLambdaBuffer, contested, gae_lambda=0.3, value_lambda=0.8)
    actor, critic = (filled(RolloutBuffer, gae_lambda=each) for each in lambdas)
    np.testing.assert_allclose(ours.advantages, actor.advantages, atol=1e-5)
    np.testing.assert_allclose(ours.returns, critic.returns, atol=1e-5)


def test_actions_are_drawn_with_the_chances_of_sb3_contribs_distribution():
    rows, scores = 20_000, torch.tensor([9.0, 0.5, -1, 3, 1, 7])
    masks = np.tile([False, True, True, False, True, False], (rows, 1))
    ours = BarrierCategorical(6).proba_distribution(scores.expand(rows, 6))
    ours.apply_masking(masks)
    theirs = MaskableCategorical(logits=scores.expand(rows, 6), masks=masks)
    with borrowed_globals(0):
        drawn = ours.sample()
    chances = theirs.probs[0].numpy()
    errors = np.abs(np.bincount(drawn, minlength=6) / rows - chances)
    assert (errors <= Z * np.sqrt(chances * (1 - chances) / rows)).all()
    torch.testing.assert_close(ours.log_prob(drawn), theirs.log_prob(drawn))
    torch.testing.assert_close(ours.entropy()[0], theirs.logits[0, masks[0]].mean())
    assert ours.mode()[0] == 4


def test_a_nudge_leaves_budgets_that_play_could_have_left():
    scenario = load_scenario("telescope", rounds=37)
    env = TrainingVecEnv(AttackTask(scenario, 400, RobustBidder(scenario)))
    env.seed(0)
    env.reset()
    env.scatter(1)
    market = env.game.market
    before, rounds = market.budgets.copy(), market.rounds_played.copy()
    env.nudge(1.0)
    spent = market.endowments - market.budgets
    assert (market.budgets > before).any()
    assert (market.budgets < before).any()
    assert market.budgets.min() >= 0 <= spent.min()
    assert not (spent % 500_000).any()
    assert (market.rounds_played == rounds).all()


def test_a_tailored_attacker_is_stored_as_a_plain_model_that_bids_alike():
    scenario = load_scenario("duel")
    task = AttackTask(scenario, 16, RobustBidder(scenario))
    settings = AttackerSettings(n_envs=16, batch_size=256)
    learner = Learner(task, settings, 2048, np.random.SeedSequence(0))
    learner.train_until(2048)
    model = MaskablePPO.load(io.BytesIO(learner.archive(learner.weights())))
    seen, masks = task.observe(), task.masks()
    stated = model.policy.get_distribution(torch.tensor(seen), masks).distribution.probs
    np.testing.assert_allclose(
        stated.detach(), learner.actor().probabilities(seen, masks), atol=1e-5
    )


def test_training_begins_roughly_and_ends_finely():
    scenario = load_scenario("duel")
    settings = AttackerSettings(n_envs=16, batch_size=256, rough_steps=1024, fine_steps=2048)
    lambdas, rates = [], []
    task = AttackTask(scenario, 16, RobustBidder(scenario))
    learner = Learner(task, settings, 4096, np.random.SeedSequence(0))
    for steps in (1024, 2048, 3072):
        learner.train_until(steps)
        lambdas.append(learner.model.rollout_buffer.gae_lambda)
        rates.append(learner.model.policy.optimizer.param_groups[0]["lr"])
    assert lambdas == pytest.approx([0.3, 0.45, 0.725])
    assert np.array(rates) / settings.learning_rate == pytest.approx([1, 3 / 4, 1 / 4])
