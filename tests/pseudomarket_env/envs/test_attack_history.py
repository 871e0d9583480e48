import numpy as np
import pytest

from pseudomarket_env import load_scenario
from pseudomarket_env.agents.scripted import ConstantBidder
from pseudomarket_env.envs.attack_history import NAMES_WITH_HISTORY, History
from pseudomarket_env.envs.tasks import AttackTaskWithHistory

DUEL = load_scenario("duel", ties="against_first")


def started(victim, markets):
    task = AttackTaskWithHistory(DUEL, markets, victim)
    task.game.seed(0)
    task.game.reset()
    return task


def test_it_has_the_prices_that_were_paid():
    task = started(ConstantBidder(1.0, 1), 1)
    bids = list(zip(task.actions.credits, task.actions.durations, strict=True))
    for bid in [(3, 3), (0, 0), (0, 0), (0.5, 1), (2, 1)]:
        task.play([bids.index(bid)])
    seen = dict(zip(NAMES_WITH_HISTORY, task.observe()[0], strict=True))
    wanted = {
        "rivals_price_1": 2 / 4,
        "rivals_price_2": 0,
        "victim_price_2": 1 / 4,
        "victim_last_price": 1 / 4,
        "contested_price_3": 3 / 4,
        "rivals_rate_episode": 2 / 3,
        "rivals_bought": 2 / 5,
    }
    assert {name: seen[name] for name in wanted} == pytest.approx(wanted, abs=1e-5)


def test_a_trained_attacker_sees_in_play_what_it_saw_in_training():
    task, history, rng = started(ConstantBidder(2.0, 2), 8), History(DUEL), np.random.default_rng(0)
    history.reset(np.ones(8, bool))
    for round_ in range(30):
        if round_ == 11:
            task.game.reset(np.array([2, 5]))
            history.reset(np.isin(np.arange(8), [2, 5]))
            assert not task.observe()[2, 17:].any()
        task.observe()  # Looking twice must change nothing.
        np.testing.assert_array_equal(task.observe(), history.follow(task.game.observe()))
        task.play(rng.integers(len(task.actions), size=8))
    assert task.observe()[:, 17:].any()
    assert task.observe()[0] in task.observation_space
