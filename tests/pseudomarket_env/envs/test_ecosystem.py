"""What the libraries that consume an environment assume of it.

test_parallel.py has the rest for any parallel consumer, test_vec_env.py for SB3's VecEnv,
test_gym_envs.py for Gymnasium's vector wrappers, and test_sb3.py for loading a .zip.
"""

import pickle
import re
import tomllib
from pathlib import Path

import cloudpickle
import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import data_equivalence
from packaging.requirements import Requirement
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from pseudomarket_env import InputError, MaskInObservation, env, parallel_env
from pseudomarket_env.agents import FixedSeats, Player
from pseudomarket_env.training import MarketVecEnv

ROOT = Path(__file__).parents[3]
FORMS = pytest.mark.parametrize(
    "make",
    [
        lambda **keys: parallel_env(rounds=30, **keys),
        lambda **keys: FixedSeats(parallel_env(rounds=30, **keys), {"bidder_1": "random"}),
        lambda **keys: MaskInObservation(parallel_env(rounds=30, **keys)),
    ],
    ids=["plain", "fixed", "masked"],
)


def test_the_ranges_admit_rllibs_gymnasium_and_each_lower_bound_is_one_that_make_runs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    ranges = {each.name: each.specifier for each in map(Requirement, project["dependencies"])}
    assert all(version in ranges["gymnasium"] for version in ("1.2.2", gymnasium.__version__))
    assert all(re.fullmatch(r">=[\d.]+", str(specifier)) for specifier in ranges.values())


def test_the_registry_makes_both_forms():
    turns = pettingzoo.make("aec", "pseudomarket/market-v0", scenario="duel", reserve=1.5)
    assert isinstance(turns, pettingzoo.AECEnv)
    assert turns.unwrapped.scenario.reserve == 1.5
    assert len(pettingzoo.make("parallel", "pseudomarket/market-v0").possible_agents) == 4


@FORMS
def test_names_spaces_and_metadata(make):
    market = make()
    first, *others = market.possible_agents
    assert all(re.fullmatch(r"bidder_\d+", agent) for agent in market.possible_agents)
    for space in (market.observation_space, market.action_space):
        assert space(first) is space(first)
        assert all(space(agent) == space(first) for agent in others)
    assert (market.render_mode, market.metadata["name"]) == (None, "pseudomarket_v0")


@FORMS
def test_bankrupt_agents_stay_and_masked_actions_are_tolerated(make):
    market = make()
    _, first = market.reset(seed=0)
    dear = market.unwrapped.encode_bid(3, 1)
    while market.agents:
        step = market.step(dict.fromkeys(market.agents, dear))
        assert all(list(part) == market.possible_agents for part in step)
        for agent, info in step[4].items():
            assert info.keys() == first[agent].keys()
            assert all(np.asarray(value).dtype.kind in "if" for value in info.values())
            assert (info["action_mask"].dtype, info["action_mask"][0]) == (np.int8, 1)
    assert market.unwrapped.budgets[0] == 0
    assert step[4]["bidder_0"]["invalid"] == 1
    assert market.state_space.contains(market.state())


@FORMS
def test_a_copy_continues_identically_with_its_opponents_whatever_is_overwritten(make):
    def overwrite(part):
        for value in part.values():
            overwrite(value) if isinstance(value, dict) else np.asarray(value).fill(0)
        part.clear()

    market = make(render_mode="ansi")
    market.reset(seed=0)
    market.step(dict.fromkeys(market.agents, 5))
    twin = pickle.loads(pickle.dumps(market))
    while market.agents:
        actions = dict.fromkeys(market.agents, 5)
        step = market.step(actions)
        assert data_equivalence(step, twin.step(actions))
        for part in step:
            overwrite(part)
    assert market.render("ansi") == twin.render()


@pytest.mark.parametrize("name", ["pseudomarket/Bidder-v0", "pseudomarket/Attack-v0"])
def test_a_gymnasium_copy_continues_identically_with_a_learned_opponent(name, short_run):
    side = {"rivals": short_run[1]} if "Bidder" in name else {}
    market = gymnasium.make(name, scenario="duel", **side)
    market.reset(seed=0)
    market.step(1)
    twin = pickle.loads(pickle.dumps(market))
    assert all(data_equivalence(market.step(5), twin.step(5)) for _ in range(99))


def test_supersuits_clones_toss_different_coins_in_their_fixed_seats():
    def budgets(market):
        market.reset()
        for _ in range(20):
            market.step(dict.fromkeys(market.agents, 0))
        return market.unwrapped.budgets[1]

    frozen = cloudpickle.dumps(FixedSeats(parallel_env(), {"bidder_1": "random"}))
    assert budgets(pickle.loads(frozen)) != budgets(pickle.loads(frozen))


def test_totals_survive_supersuits_merging_of_final_and_reset_infos():
    market = parallel_env("duel", rounds=20)
    player, (observations, _), total = Player(market, "bidder_1", seed=0), market.reset(seed=0), 0
    while market.agents:
        actions = {"bidder_0": 0, "bidder_1": player(observations["bidder_1"])}
        observations, rewards, *_ = market.step(actions)
        total += rewards["bidder_1"]
    market.reset()
    assert market.last_episode_utility.tolist() == [0, total]
    assert total > 0


@pytest.mark.parametrize("learner", [PPO, MaskablePPO])
def test_the_vec_env_over_all_seats_serves_seeds_and_masks(learner):
    def returns():
        model = learner("MlpPolicy", MarketVecEnv("duel", 4, rounds=8), n_steps=16, seed=1)
        return [episode["r"] for episode in model.learn(128).ep_info_buffer]

    assert len(first := returns()) == 16
    assert first == returns()


def test_each_row_of_the_vec_env_is_a_seat_of_the_parallel_env():
    batch, single = MarketVecEnv("duel", 1, rounds=30), parallel_env("duel", rounds=30)
    batch.reset()
    single.reset(seed=0)
    batch.game.market.reset(single._market.keys)
    for actions in np.random.default_rng(0).integers(28, size=(29, 2)):
        seen, rewards, _, _ = batch.step(actions)
        theirs = single.step(dict(zip(single.agents, actions, strict=True)))
        np.testing.assert_equal([seen, rewards], [list(part.values()) for part in theirs[:2]])
        masks = [info["action_mask"] for info in theirs[4].values()]
        np.testing.assert_array_equal(batch.env_method("action_masks"), masks)


def test_rllibs_habits():
    market = MaskInObservation(parallel_env("duel", render_mode="ansi"))
    market.reset()
    observations, infos = market.reset(seed=0)
    assert observations["bidder_0"].keys() == {"observations", "action_mask"}
    assert market.observation_space("bidder_0").contains(observations["bidder_0"])
    assert (observations["bidder_0"]["action_mask"] == infos["bidder_0"]["action_mask"]).all()
    turns = env("duel", render_mode="ansi")
    turns.reset(seed=0)
    assert market.render("ansi") == turns.render("ansi") != ""
    with pytest.raises(InputError, match="no mask"):
        MaskInObservation(parallel_env(actions="continuous"))
