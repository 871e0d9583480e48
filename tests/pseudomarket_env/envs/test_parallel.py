import pickle
import subprocess
import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from pseudomarket_env import InputError, SeatView, observation_names, parallel_env
from tests.scenarios import market

modes = pytest.mark.parametrize("mode", ["discrete", "continuous"])


def sampled(env):
    return {agent: env.action_space(agent).sample() for agent in env.agents}


def seeded(*args, **keys):
    env = parallel_env(*args, **keys)
    for seat, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(seat)
    return env


@modes
def test_an_episode_stays_in_its_spaces_and_ends_in_termination(mode):
    env = seeded("duel", mode, leak=0.5)
    _, first_infos = env.reset(seed=0)
    for round_ in range(100):
        observations, _, terminated, truncated, infos = env.step(sampled(env))
        assert env.state_space.contains(env.state())
        for agent in env.possible_agents:
            assert env.observation_space(agent).contains(observations[agent])
            assert infos[agent].keys() == first_infos[agent].keys()
            assert (terminated[agent], truncated[agent]) == (round_ == 99, False)
    assert env.agents == []
    with pytest.raises(ValueError, match="reset"):
        env.step({})


def test_observation_and_state_of_a_known_position():
    env = parallel_env(market([(3, 2, 1), (6, 1, 0)], [(1, 4, 1)], rounds=20, leak=1), "continuous")
    env.reset(seed=0)
    observations, *_ = env.step({"bidder_0": [0, 0], "bidder_1": [2, 4]})
    shared = {"share": 0.5, "free_items": 0, "rounds_until_free": 0.75, "rounds_left": 0.95}
    hers = {"value": 0.5, "duration": 0.5, "budget": 1, "rounds_held": 0, "rivals_budget": 0.2}
    his = {"value": 1, "duration": 1, "budget": 0.2, "rounds_held": 0.75, "rivals_budget": 1}
    hers |= {"leaked": 0, "leaked_value": 0, "leaked_duration": 0}
    his |= {"leaked": 1, "leaked_value": 0.5, "leaked_duration": 0.5}
    for seen, expected in zip(observations.values(), (hers, his), strict=True):
        assert dict(zip(observation_names, seen, strict=True)) == pytest.approx(shared | expected)
    own = [0.5, 0.5, 1, 0.5, 0, 1, 1, 0.2, 0.5, 0.75]
    assert env.state() == pytest.approx([*own, 0, 0.75, 0.95, 1])

    view, seen = SeatView(env.scenario, 0), observations["bidder_0"][None]
    read = [view.values, view.durations, view.budgets, view.rounds_left, view.can_win]
    assert [reader(seen)[0] for reader in read] == [3, 2, 10, 19, False]


def test_the_mask_marks_exactly_the_valid_bids():
    env = seeded("duel", rounds=30)
    _, infos = env.reset(seed=1)
    while env.agents:
        mask = infos["bidder_0"]["action_mask"]
        assert mask.dtype == np.int8
        for action, allowed in enumerate(mask):
            *_, tried = pickle.loads(pickle.dumps(env)).step({"bidder_0": action, "bidder_1": 0})
            assert tried["bidder_0"]["invalid"] == 1 - allowed
        *_, infos = env.step(sampled(env))


@pytest.mark.parametrize(
    ("keys", "prices"),
    [
        ({"reserve": 1.9, "price_step": 1}, [0, 1, 1.9, 2, 3, 4]),
        ({"reserve": 0, "max_price": 0.75}, [0, 0.25, 0.5, 0.75]),
        ({"reserve": 0.2, "price_step": 0.1, "max_price": 0.3}, [0, 0.1, 0.2, 0.3]),
    ],
)
def test_discrete_actions_are_a_pass_then_the_grid_by_duration(keys, prices):
    env = parallel_env("duel", **keys)
    bids = [env.decode_action(action) for action in range(env.action_space("bidder_0").n)]
    assert bids == [(0, 0), *((price, duration) for price in prices for duration in (1, 2, 3))]
    assert [env.encode_bid(*bid) for bid in bids] == list(range(len(bids)))


@pytest.mark.parametrize("reserve", [1.9, 1 / 3, 17.3, 123.456])
def test_a_float32_price_meets_the_reserve(reserve):
    env = parallel_env("duel", "continuous", reserve=reserve, rounds=10_000)
    env.reset(seed=0)
    *_, infos = env.step({"bidder_0": np.float32([reserve, 2]), "bidder_1": [0, 0]})
    assert infos["bidder_0"]["paid"] == 2 * round(reserve, 6)


@pytest.mark.parametrize(
    ("action", "bid"),
    [
        ([1e300, 1e300], (4, 3)),
        ([-5, -5], (0, 0)),
        ([1.2345678, 1.6], (1.234568, 2)),
        ([2, 0.4], (2, 0)),
    ],
)
def test_continuous_actions_are_clipped_and_rounded(action, bid):
    assert parallel_env("duel", "continuous").decode_action(action) == bid


@pytest.mark.parametrize(
    ("mode", "bad"),
    [
        *(("discrete", bad) for bad in [-1, 28, 1.5, float("nan"), None, "1", np.array([1, 2])]),
        *(("continuous", bad) for bad in [[np.nan, 1], [1, np.inf], [1], 2, None, ["1", "2"]]),
        ("continuous", [[1], 2]),
    ],
)
def test_a_bad_action_changes_nothing(mode, bad):
    env = parallel_env("duel", mode)
    env.reset(seed=0)
    good, before = env.encode_bid(2, 1), pickle.dumps(env)
    for actions, culprit in [
        ({"bidder_0": good, "bidder_1": bad}, "bidder_1"),
        ({"bidder_0": good}, "bidder_1"),
        ({"bidder_0": good, "bidder_1": good, "bidder_2": good}, "bidder_2"),
    ]:
        with pytest.raises(ValueError, match=culprit):
            env.step(actions)
    assert pickle.dumps(env) == before


@modes
def test_a_pickled_copy_continues_identically_whatever_callers_overwrite(mode):
    env = seeded("duel", mode)
    env.reset(seed=0)
    for _ in range(10):
        env.step(sampled(env))
    twin = pickle.loads(pickle.dumps(env))
    while env.agents:
        actions = sampled(env)
        step = env.step(actions)
        assert data_equivalence(step, twin.step(actions))
        step[0]["bidder_0"][:] = env.budgets[:] = env.state()[:] = -1
        step[4]["bidder_0"].get("action_mask", np.zeros(1))[:] = 0
    assert data_equivalence(env.reset(), twin.reset())


def test_copies_of_an_unseeded_environment_play_different_games():
    def demands_seen(env):
        env.reset()
        return [env.step(dict.fromkeys(env.agents, 0))[0]["bidder_1"][0] for _ in range(100)]

    frozen = pickle.dumps(parallel_env("duel"))
    assert demands_seen(pickle.loads(frozen)) != demands_seen(pickle.loads(frozen))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"actions": "continous"}, "Did you mean 'continuous'"),
        ({"render_mode": "rgb"}, "render_mode"),
        ({"price_step": 1e-6}, "Raise price_step"),
    ],
)
def test_bad_arguments(keys, message):
    with pytest.raises(InputError, match=message):
        parallel_env(**keys)


def test_importing_loads_neither_torch_nor_matplotlib():
    code = (
        "import sys, pseudomarket_env, pseudomarket_env.agents, pseudomarket_env.training.cli;"
        "pseudomarket_env.parallel_env().reset();"
        "print({'torch', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
