"""The libraries' own checkers, on every preset and action mode."""

import warnings
from functools import partial

import gymnasium
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, render_test, seed_test
from pettingzoo.test.state_test import state_test
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from pseudomarket_env import MaskInObservation, env, parallel_env
from pseudomarket_env.agents import FixedSeats
from pseudomarket_env.scenarios.suite import PRESETS

pytestmark = [
    pytest.mark.parametrize(
        "preset",
        [pytest.param(each, marks=[pytest.mark.slow] * (each == "cluster")) for each in PRESETS],
    ),
    pytest.mark.parametrize("mode", ["discrete", "continuous"]),
]


def test_parallel(preset, mode):
    parallel_api_test(parallel_env(preset, mode), num_cycles=600)
    parallel_seed_test(lambda: parallel_env(preset, mode))


def test_aec(preset, mode):
    make = partial(env, preset, mode, rounds=30)
    api_test(make(), num_cycles=40)
    seed_test(make, num_cycles=40)
    state_test(make(), parallel_env(preset, mode), num_cycles=40)


def test_render(preset, mode, monkeypatch, capsys):
    monkeypatch.setenv("MPLBACKEND", "agg")
    render_test(partial(env, preset, mode))
    assert "After round" in capsys.readouterr().out


def test_wrapped(preset, mode):
    def make():
        made = pettingzoo.make(
            "parallel", "pseudomarket/market-v0", scenario=preset, actions=mode, rounds=30
        )
        fixed = FixedSeats(made, {"bidder_0": "robust"}, against="bidder_0")
        return MaskInObservation(fixed) if mode == "discrete" else fixed

    parallel_api_test(make(), num_cycles=40)
    parallel_seed_test(make)


@pytest.mark.parametrize("name", ["pseudomarket/Bidder-v0", "pseudomarket/Attack-v0"])
def test_gymnasium_and_stable_baselines(preset, mode, name, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    made = gymnasium.make(name, scenario=preset, actions=mode).unwrapped
    with warnings.catch_warnings():
        # The contract puts the box in credits and rounds, where both checkers prefer [-1, 1].
        warnings.filterwarnings("ignore", ".*symmetric and normalized")
        check_env(made)
        sb3_check_env(made)
