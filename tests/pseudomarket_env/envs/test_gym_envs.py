import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.agents import RobustBidder
from tests.scenarios import Z

IDS = pytest.mark.parametrize("name", ["pseudomarket/Bidder-v0", "pseudomarket/Attack-v0"])
IDEAL = 0.496296296 * 100


def near(returns, ratio):
    return abs(returns.mean() / IDEAL - ratio) < Z * returns.std() / IDEAL / np.sqrt(len(returns))


@pytest.mark.parametrize(("rivals", "ratio"), [("idle", 0.479514832), ("blocker", 0.448409833)])
def test_a_robust_learner_gets_the_exact_ratio(rivals, ratio):
    keys = {"scenario": "duel", "ties": "against_first", "actions": "continuous"}
    env = gymnasium.make_vec("pseudomarket/Bidder-v0", 8000, rivals=rivals, **keys)
    policy, rng = RobustBidder(load_scenario("duel")), np.random.default_rng(0)
    (seen, _), returns = env.reset(seed=0), 0
    for _ in range(100):
        seen, rewards, *_ = env.step(np.stack(policy.bid(seen, rng), axis=1))
        returns += rewards
    assert near(returns, ratio)


def test_the_attacker_is_paid_minus_her_utility():
    env = gymnasium.make_vec("pseudomarket/Attack-v0", 8000, scenario="duel", ties="against_first")
    env.reset(seed=0)
    assert near(-sum(env.step(np.full(8000, 5))[1] for _ in range(100)), 0.448409833)


@IDS
@pytest.mark.parametrize("actions", ["discrete", "continuous"])
def test_a_single_env_is_a_batch_of_one(name, actions):
    single = gymnasium.make(name, scenario="duel", actions=actions)
    batch = gymnasium.make_vec(name, 1, scenario="duel", actions=actions)
    np.testing.assert_array_equal(single.reset(seed=5)[0], batch.reset(seed=5)[0][0])
    single.action_space.seed(0)
    for round_ in range(100):
        action = single.action_space.sample()
        ours, theirs = single.step(action), batch.step(np.array([action]))
        np.testing.assert_equal(ours[:4], [part[0] for part in theirs[:4]])
        assert ours[2:4] == (round_ == 99, False)
    with pytest.raises(InputError, match="reset"):
        single.step(action)


@IDS
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, "SameStep"])
def test_autoreset_keeps_the_timing_of_gymnasiums_own(name, mode):
    ours = gymnasium.make_vec(name, 3, rounds=3, autoreset_mode=mode)
    theirs = gymnasium.make_vec(name, 3, "sync", {"autoreset_mode": mode}, rounds=3)
    assert ours.autoreset_mode == ours.metadata["autoreset_mode"] == theirs.autoreset_mode
    clock = ours.observation_names.index("rounds_left")
    for env in (ours, theirs):
        env.reset(seed=0)
        env.step(np.zeros(3, dtype=int))
        env.reset(options={"reset_mask": np.array([False, True, False])})
    for _ in range(9):
        (seen, _, ended, _, info), expected = (e.step(np.zeros(3, int)) for e in (ours, theirs))
        np.testing.assert_equal([seen[:, clock], ended], [expected[0][:, clock], expected[2]])
        assert ("final_obs" in info) == ("final_obs" in expected[4])
        for market in np.flatnonzero(info.get("_final_obs", [])):
            assert info["final_obs"][market][clock] == expected[4]["final_obs"][market][clock]


@IDS
def test_gymnasiums_vector_wrappers(name):
    env = NormalizeObservation(RecordEpisodeStatistics(gymnasium.make_vec(name, 4, rounds=5)))
    env.reset(seed=[1, 2, 3, 4])
    infos = [env.step(env.action_space.sample())[4] for _ in range(11)]
    assert [info["episode"]["l"].tolist() for info in infos if info] == [[5] * 4] * 2


@IDS
@pytest.mark.parametrize(
    ("actions", "bad"),
    [("discrete", 99), ("discrete", 1.0), ("continuous", [np.nan, 1]), ("continuous", [1])],
)
def test_a_bad_action_changes_nothing(name, actions, bad):
    env, twin = (gymnasium.make(name, actions=actions).unwrapped for _ in range(2))
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match="must be"):
        env.step(bad)
    good = env.action_space.sample()
    np.testing.assert_equal(env.step(good), twin.step(good))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rivals": "robus"}, "rivals: no policy"),
        ({"victim": "robust"}, "unknown key"),
        ({"num_envs": 10**9}, "num_envs must be"),
        ({"autoreset_mode": "Disabled"}, "NextStep"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make_vec("pseudomarket/Bidder-v0", **keys)
