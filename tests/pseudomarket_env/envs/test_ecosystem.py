"""What the libraries that consume an environment assume of it.

test_parallel.py has the rest for any parallel consumer, test_vec_env.py for SB3's VecEnv,
test_gym_envs.py for Gymnasium's vector wrappers, and test_sb3.py for loading a .zip.
"""

import copy
import json
import pickle
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import cloudpickle
import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import data_equivalence
from packaging.requirements import Requirement
from pettingzoo import ParallelEnv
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


def _demands_of_parallel(market):
    market.reset()
    steps = [market.step(dict.fromkeys(market.agents, 0)) for _ in range(30)]
    return np.array([step[0]["bidder_1"] for step in steps]).tobytes()


def _demands_of_gymnasium(market):
    market.reset()
    return np.array([market.step(market.action_space.sample() * 0)[0] for _ in range(30)]).tobytes()


def _demands_of_vec_env(market):
    market.reset()
    return np.array([market.step(np.zeros(2, int))[0] for _ in range(30)]).tobytes()


@pytest.mark.parametrize(
    ("make", "play"),
    [
        (lambda: parallel_env("duel"), _demands_of_parallel),
        (
            lambda: FixedSeats(parallel_env("duel", bidders=[{}, {}]), {"bidder_0": "random"}),
            _demands_of_parallel,
        ),
        (lambda: gymnasium.make("pseudomarket/Bidder-v0", scenario="duel"), _demands_of_gymnasium),
        (
            lambda: gymnasium.make_vec("pseudomarket/Bidder-v0", 2, scenario="duel"),
            _demands_of_gymnasium,
        ),
        (lambda: MarketVecEnv("duel", 1), _demands_of_vec_env),
    ],
)
def test_copies_play_different_games_until_a_seed_is_given(make, play):
    def games():
        return len({play(cloudpickle.loads(cloudpickle.dumps(market))) for _ in range(3)})

    market = make()
    assert games() == 3
    market.reset()
    assert games() == 3
    market.seed(0) if isinstance(market, MarketVecEnv) else market.reset(seed=0)
    assert games() == 1


def test_supersuits_frame_skip_draws_from_a_generator_that_moves_no_demand():
    plain, skipping = parallel_env("duel"), parallel_env("duel")
    for market in (plain, skipping):
        market.reset(seed=0)
    assert skipping.unwrapped.np_random.integers(2, 3) == 2
    skipping.np_random.random(9)
    assert _demands_of_parallel(plain) == _demands_of_parallel(skipping)


@pytest.mark.parametrize("name", ["pseudomarket/Bidder-v0", "pseudomarket/Attack-v0"])
def test_torchrl_drops_a_keyword_on_pythons_usual_error(name):
    for kind in (TypeError, InputError):
        with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
            gymnasium.make(name, frameskip=1)


def test_torchrl_meets_the_mask_once_and_the_info_still_has_it():
    _, infos = MaskInObservation(parallel_env("duel")).reset(seed=0)
    info = copy.deepcopy(infos)["bidder_0"]
    assert [key for key, _ in info.items()] == ["won", "paid", "invalid"]
    assert {**info}["action_mask"].any()


def test_skrl_reads_the_learners_from_unwrapped():
    fixed = FixedSeats(parallel_env("duel"), {"bidder_0": "robust"})
    fixed.reset()
    base = fixed.unwrapped
    assert base.possible_agents == base.agents == list(base.observation_spaces) == ["bidder_1"]
    assert ParallelEnv in type(base).__bases__
    assert len(base.budgets) == 2


def test_tianshou_finds_the_mask_in_the_observation_of_a_turn():
    turns = pickle.loads(pickle.dumps(MaskInObservation(env("duel", rounds=9), "observation")))
    turns.reset(seed=0)
    for agent in turns.agent_iter():
        seen, _, ended, _, info = turns.last()
        assert turns.observation_space(agent).contains(seen)
        np.testing.assert_array_equal(seen["action_mask"], info["action_mask"])
        turns.step(None if ended else int(np.flatnonzero(seen["action_mask"])[-1]))
    assert seen["action_mask"].sum() < 28


def test_a_worker_that_has_not_imported_the_package_opens_the_long_id():
    code = (
        "import gymnasium; print(gymnasium.make('pseudomarket_env:pseudomarket/Bidder-v0').spec.id)"
    )
    assert subprocess.check_output([sys.executable, "-c", code]) == b"pseudomarket/Bidder-v0\n"


def test_the_label_that_users_files_hold_keeps_its_form():
    env = gymnasium.make("pseudomarket/Attack-v0", scenario="duel")
    keys = {"side": "attacker", "price_step": 0.5, "max_price": 4, "reserve": 2}
    for space in (env.observation_space, env.action_space):
        assert json.loads(space.pseudomarket) == keys | {
            "max_duration": 3,
            "items": 1,
        }
    assert env.action_space == gymnasium.spaces.Discrete(env.action_space.n)
