import pickle
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from pseudomarket_env import SUITE, InputError, load_scenario, parallel_env
from pseudomarket_env.agents import Player, best_response, load_policy
from pseudomarket_env.agents.loading.pretrained import FOLDER, baselines
from pseudomarket_env.training import evaluate
from tests.scenarios import Z


def test_they_take_at_most_five_megabytes():
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) <= 5_000_000


@pytest.mark.parametrize("market", SUITE)
def test_each_market_has_a_defender_and_an_attacker_and_nothing_is_unpickled(market, monkeypatch):
    with monkeypatch.context() as patch:
        for name in ("load", "loads", "Unpickler"):
            patch.setattr(pickle, name, None)
        defender, attacker = (load_policy("pretrained", market, seat) for seat in (0, None))
    assert defender.probabilities(parallel_env(market).reset(seed=0)[0]["bidder_0"][None]).any()
    attack = gymnasium.make("pseudomarket/Attack-v0", scenario=market, victim="pretrained")
    assert attacker.bid(attack.reset(seed=0)[0][None], None).prices.shape == (1,)


def test_the_stored_figure_on_duel_is_the_shipped_defenders():
    duel = load_scenario("duel", ties="against_first")
    exact = best_response(duel, load_policy("pretrained", duel)).ratio
    assert exact == pytest.approx(baselines("duel")["pretrained_ratio"], abs=1e-5)


def test_the_shipped_attacker_uses_the_leak():
    [row] = evaluate("duel-leak", attackers=["pretrained"], episodes=8000).results
    assert row.gap_closed >= 0.97 - Z * row.gap_margin / 1.96 > 0.8


def test_it_plays_in_a_plain_loop_and_says_when_the_seat_is_not_its_own():
    env = parallel_env("duel")
    players = {agent: Player(env, agent, "pretrained", seed=0) for agent in env.possible_agents}
    observations, _ = env.reset(seed=0)
    while env.agents:
        observations, *_ = env.step({name: players[name](observations[name]) for name in players})
    assert env.last_episode_utility.min() > 0
    assert "first seat" in load_policy("pretrained", "duel", 1).notes[0]
    assert not load_policy("pretrained", "cluster", 1).notes


def test_the_defender_mixes_unless_told_not_to():
    env = parallel_env("duel")
    seen = np.array([env.reset(seed=seed)[0]["bidder_0"] for seed in range(20)])
    mixed, greedy = (
        load_policy("pretrained", "duel", deterministic=flag).probabilities(seen).max(axis=1).min()
        for flag in (False, True)
    )
    assert mixed < 0.9 < greedy == 1


def test_a_changed_market_is_refused():
    with pytest.raises(InputError, match="no key but ties changed"):
        load_policy("pretrained", load_scenario("duel", reserve=1.5))


def test_a_users_own_policy_of_that_name_is_still_theirs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = shutil.copytree(Path(__file__).parents[2] / "format1/defender", "pretrained")
    with pytest.warns(UserWarning, match="your own pretrained"):
        load_policy("pretrained", Path(run) / "scenario.json")
