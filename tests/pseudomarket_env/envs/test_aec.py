import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from pseudomarket_env import env, parallel_env


def test_it_plays_the_parallel_game_and_bids_stay_sealed():
    turns, together = env(rounds=20), parallel_env(rounds=20)
    turns.reset(seed=0)
    (observations, infos), rewards = together.reset(seed=0), dict.fromkeys(turns.agents, 0)
    for actions in np.random.default_rng(0).integers(25, size=(20, 4)):
        for agent, action in zip(together.agents, actions, strict=True):
            expected = observations[agent], rewards[agent], False, False, infos[agent]
            assert data_equivalence(turns.last(), expected)
            np.testing.assert_array_equal(turns.state(), together.state())
            turns.step(action)
        observations, rewards, _, _, infos = together.step(dict(zip(rewards, actions, strict=True)))
    assert all(turns.terminations.values())
    with pytest.raises(ValueError, match="must be None"):
        turns.step(0)


def test_a_bad_action_fails_in_its_own_turn_and_a_reused_array_changes_no_bid():
    turns, action = env("duel", "continuous"), np.array([3.0, 1])
    turns.reset(seed=0)
    with pytest.raises(ValueError, match="bidder_0: A bid's price"):
        turns.step([np.nan, 1])
    turns.step(action)
    action[0] = 1
    turns.step(action)
    assert turns.unwrapped.budgets.tolist() == [17, 80]
