"""Rivals who share a network and cannot talk."""

import numpy as np
import pytest
import torch

from pseudomarket_env import InputError, load_scenario, parallel_env
from pseudomarket_env.agents import FixedSeats, RobustBidder, load_policy
from pseudomarket_env.agents.networks.teammate import TeamFeatures
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.envs.attack_observations import AttackObserver
from pseudomarket_env.market.observations import observe
from pseudomarket_env.training import RivalsVecEnv, attack, evaluate, load_result
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.learning.sb3.team_task import CentralTeamTask
from pseudomarket_env.training.learning.settings import AttackerSettings
from tests.scenarios import demands

MARKET = load_scenario("two-items-leak", rounds=20)
BRIEF = {"team": True, "steps": 6000, "episodes": 200, "hyperparameters": {"n_envs": 16}}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "team"
    return attack(MARKET, out=folder, **BRIEF), folder


def test_each_row_is_one_rivals_own_seat_and_is_paid_minus_the_victims_utility():
    env, total = RivalsVecEnv("telescope-leak", 5, rounds=60), 0
    env.seed(0)
    seen, rng = env.reset(), np.random.default_rng(0)
    for _ in range(59):
        market = env.game.market
        np.testing.assert_array_equal(seen[:, :-1], observe(market, range(1, 4)).reshape(15, -1))
        assert seen[:, -1].tolist() == [0, 0.5, 1] * 5
        masks = env.action_masks()
        actions = (rng.random(masks.shape) * masks).argmax(axis=1) * (rng.random(15) < 0.1)
        seen, rewards, *_ = env.step(actions)
        assert not market.invalid[:, 1:].any()
        np.testing.assert_array_equal(rewards, -market.utility[:, 0].repeat(3))
        total += rewards.sum()
    assert total < 0
    with pytest.raises(InputError, match="no rival"):
        RivalsVecEnv({"rounds": 5, "bidders": [{}]})


def test_rivals_who_spend_alike_estimate_what_the_single_attacker_sees():
    env, features = RivalsVecEnv(MARKET, 50, ties="against_first"), TeamFeatures(MARKET)
    env.seed(0)
    seen, pooled = env.reset(), AttackObserver(env.game.market)
    same = [field for field in AttackField if field.name.startswith(("SEEN", "ROUNDS", "STAKE"))]
    same += [AttackField.VICTIM_BUDGET, AttackField.CERTAINTY, AttackField.FREE_ITEMS]
    block = parallel_env(MARKET).encode_bid(2, 1)
    for round_ in range(19):
        inputs = features(seen)
        assert np.abs(inputs).max() <= 1
        np.testing.assert_allclose(inputs[::2, same], pooled.observe()[:, same], atol=1e-5)
        np.testing.assert_array_equal(inputs[::2], inputs[1::2])
        seen, *_ = env.step(block * (seen[:, 5] == 1) * (round_ % 3 == 0))


def test_the_run_is_an_attacker_like_any_other(run):
    report, folder = run
    assert report.training.team
    assert "'learned' is a team" in str(report)
    sources = [folder, report.policy, load_result(folder).policy, load_policy(folder, MARKET, 1)]
    sources += [dict.fromkeys(MARKET.agents[1:], each) for each in (folder, report.policy)]
    ratios = {row.ratio for row in evaluate(MARKET, attackers=sources, episodes=200).results}
    assert ratios == {report.result("learned").ratio}
    FixedSeats(parallel_env(MARKET), {"bidder_2": folder}).reset()
    with pytest.raises(InputError, match="team of rivals"):
        evaluate(MARKET, victim=folder)


def test_an_interrupted_run_goes_on_only_as_a_team(cli, tmp_path):
    def interrupt(task, fraction):
        if task == "Training" and fraction > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        attack(MARKET, out="run", progress=interrupt, **BRIEF)
    assert (tmp_path / "run/checkpoint.pt").exists()
    with pytest.raises(InputError, match="has team True"):
        attack(MARKET, out="run", resume=True, **BRIEF | {"team": False})
    assert cli("attack", "run", "--resume").code == 0
    training = load_result("run").training
    assert (training.team, training.steps >= 6000) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("market", ["two-items-leak", "telescope-leak"])
def test_the_team_closes_most_of_the_gap(market, seed):
    row = attack(market, team=True, seed=seed).result("learned")
    print(market, seed, row)
    assert row.gap_closed >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 71])
def test_it_learns_to_block_when_nothing_has_leaked(seed):
    victim = {"share": 0.1, "demand": demands((7, 3, 0.02), (2.5, 5, 0.015), (1.5, 1, 0.12))}
    market = {"rounds": 200, "items": 2, "leak": 0.3, "bidders": [victim, {"count": 3}]}
    row = attack(market, team=True, seed=seed).result("learned")
    print(seed, row)
    assert row.gap_closed >= 0.8


def test_the_critic_sees_the_true_credits_and_the_actor_does_not():
    scenario = load_scenario("two-items-leak", rounds=20)
    task = CentralTeamTask(scenario, 4, RobustBidder(scenario))
    policy = Learner(
        task, AttackerSettings(n_envs=task.rows), 1, np.random.SeedSequence(0)
    ).model.policy
    task.game.reset()
    before = torch.tensor(task.observe())
    # A credit that moves from the victim to another rival changes nothing that the first one sees.
    task.game.market.budgets[:, 2] -= 2_000_000
    poorer = torch.tensor(task.observe()[:1])
    task.game.market.budgets[:, [0, 2]] += [-2_000_000, 2_000_000]
    other = torch.tensor(task.observe()[:1])
    assert not torch.equal(before[:1], poorer)
    logits = [policy.mlp_extractor.forward_actor(each) for each in (poorer, other)]
    assert torch.allclose(*logits, atol=1e-5)
    assert abs(policy.predict_values(poorer) - policy.predict_values(other)) > 1e-3
