import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.agents import RobustBidder
from pseudomarket_env.envs.tasks import AttackTask
from pseudomarket_env.training import AttackVecEnv, BidderVecEnv
from pseudomarket_env.training.learning.sb3.training_env import RETURN_SCALE, TrainingVecEnv
from tests.scenarios import Z

BLOCK = 5


def episode(env, action):
    steps = [env.step(np.full(env.num_envs, action)) for _ in range(env.scenario.rounds)]
    return np.sum([rewards for _, rewards, _, _ in steps], axis=0), steps


def test_blocking_earns_minus_her_worst_case_and_resets_in_the_same_step():
    env = AttackVecEnv("duel", 4000, ties="against_first")
    env.seed(0)
    first = env.reset()
    returns, steps = episode(env, BLOCK)
    ratios = -returns / (0.496296296 * 100)
    assert ratios.mean() == pytest.approx(0.448409833, abs=Z * ratios.std() / np.sqrt(4000))
    observations, _, dones, infos = steps[-1]
    assert dones.all()
    assert not any(step[2].any() for step in steps[:-1])
    np.testing.assert_array_equal(observations, first)
    assert all(env.observation_space.contains(step[0][0]) for step in steps)
    assert infos[7]["terminal_observation"][env.observation_names.index("rounds_left")] == -1
    assert infos[7]["episode"] == {"r": returns[7], "l": 100}
    assert infos[7]["TimeLimit.truncated"] is False


def test_a_seed_takes_effect_at_the_next_reset():
    env, returns = AttackVecEnv("duel", 8), []
    for seed in (1, None, 1):
        if seed:
            env.seed(seed)
        env.reset()
        returns.append(episode(env, 0)[0].tolist())
    assert returns[0] == returns[2] != returns[1]


@pytest.mark.parametrize("actions", [[0], [0, -1], [0, 15], [0.0, 1.0]])
def test_bad_actions(actions):
    env = AttackVecEnv("duel", 2)
    env.reset()
    with pytest.raises(ValueError, match="2 integers from 0 to 14"):
        env.step(np.array(actions))


def test_attributes():
    env = AttackVecEnv("duel", 3)
    assert env.get_attr("scenario", [0, 2]) == [env.scenario] * 2
    assert not env.has_attr("nonsense")
    env.set_attr("label", "x")
    assert env.get_attr("label", 1) == ["x"]
    with pytest.raises(ValueError, match="share their attributes"):
        env.set_attr("label", "y", 0)


def test_plain_stable_baselines_trains_and_evaluates_on_it():
    env = VecMonitor(AttackVecEnv("duel", 8, rounds=20))
    model = PPO("MlpPolicy", env, n_steps=32, seed=0, device="cpu").learn(256)
    _, lengths = evaluate_policy(model, env, 8, return_episode_rewards=True)
    assert lengths == [20] * 8


def test_practice_rewards_sum_to_the_scaled_shortfall_from_a_half():
    scenario = load_scenario("duel")
    env = TrainingVecEnv(AttackTask(scenario, 4, RobustBidder(scenario)))
    env.seed(0)
    env.reset()
    returns, steps = episode(env, 0)
    ratios = np.array([-info["episode"]["r"] for info in steps[-1][3]]) / (0.496296296 * 100)
    assert returns == pytest.approx(RETURN_SCALE * (0.5 - ratios), abs=1e-4)


def test_scattered_markets_report_no_episode_and_stay_in_the_space():
    scenario = load_scenario("duel")
    env = TrainingVecEnv(AttackTask(scenario, 200, RobustBidder(scenario)))
    env.seed(0)
    env.reset()
    env.scatter(1)
    seen = env.task.observe()
    assert np.abs(seen).max() <= 1
    assert len(set(env.game.market.rounds_played)) > 50
    assert 0 < seen[:, env.observation_names.index("covered")].mean() < 1
    assert not any("episode" in info for step in episode(env, 0)[1] for info in step[3])


def test_a_masked_action_changes_nothing():
    env = AttackVecEnv("duel", 50, victim="idle")
    env.seed(0)
    env.reset()
    rng, masked = np.random.default_rng(0), 0
    for _ in range(99):
        actions = rng.integers(2, env.action_space.n, size=50)
        allowed = np.stack(env.env_method("action_masks"))[np.arange(50), actions]
        env.step(actions)
        np.testing.assert_array_equal(env.game.market.won[:, 1], allowed)
        masked += (~allowed).sum()
    assert masked > 0


@pytest.mark.parametrize(
    ("kind", "side", "first", "second"),
    [
        (AttackVecEnv, "victim", "idle", "blocker"),
        (BidderVecEnv, "rivals", "robust", "blocker"),
        (BidderVecEnv, "rivals", "idle", "proportional"),
    ],
)
@pytest.mark.parametrize("after", [0, 30])
def test_a_swapped_opponent_plays_at_once_and_the_episodes_go_on(kind, side, first, second, after):
    swapped, fresh = kind("duel", 50, first), kind("duel", 50, second)
    for env in (swapped, fresh):
        env.seed(0)
        env.reset()
        for _ in range(after):
            env.step(np.zeros(50, int))
    VecMonitor(swapped).set_attr(side, second)
    assert swapped.get_attr(side, 0) == [second]
    fresh.game.market.budgets[:] = swapped.game.market.budgets
    fresh.game.market.held[:] = swapped.game.market.held
    for _ in range(150):  # into the next episodes
        np.testing.assert_equal(*(env.step(np.full(50, 2))[:3] for env in (swapped, fresh)))


def test_bursty_rivals_who_replace_an_attacker_have_their_usual_demands_at_once():
    markets, usual = 2000, 0.8
    env = BidderVecEnv("duel", markets, "sniper", **{"bidders.1.persistence": 0.9})
    env.seed(0)
    env.reset()
    for _ in range(5):
        env.step(np.zeros(markets, int))
    env.set_attr("rivals", "robust")
    error = (usual * (1 - usual) / markets) ** 0.5
    assert np.mean(env.game.market.demands[:, 1] > 0) == pytest.approx(usual, abs=4 * error)


@pytest.mark.parametrize(
    "name", ["scenario", "reserve", "bidders.0.share", "actions", "num_envs", "rivals", "task"]
)
def test_what_cannot_be_set_raises(name):
    with pytest.raises(InputError, match=r"is fixed|Set victim"):
        AttackVecEnv("duel", 2).set_attr(name, 1)


def test_a_refused_opponent_changes_nothing():
    env = AttackVecEnv("duel", 2)
    with pytest.raises(InputError, match="no policy"):
        env.set_attr("victim", "idel")
    assert env.victim == "robust"
