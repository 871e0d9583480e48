import numpy as np
import pytest

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import RobustBidder
from pseudomarket_env.agents.scripted import idle
from pseudomarket_env.envs.attack_fields import ATTACK_OBSERVATION_NAMES
from pseudomarket_env.envs.attack_game import AttackGame, attack_actions
from tests.scenarios import demands


def started(scenario, victim, size=1):
    game = AttackGame(scenario, size, victim(scenario))
    game.seed(0)
    game.reset()
    return game


def test_the_richest_free_rivals_bid_and_book_what_they_can_pay_for():
    bidders = [{"share": share} for share in (0.1, 0.2, 0.4, 0.3)]
    game = started(
        load_scenario({"rounds": 10, "items": 2, "max_duration": 4, "bidders": bidders}), idle
    )
    for bid, budgets in [
        ((2, 1), [2, 4, 6, 4]),
        ((2, 3), [2, 0, 0, 4]),
        ((2, 1), [2, 0, 0, 4]),
        ((2, 1), [2, 0, 0, 2]),
        ((3, 1), [2, 0, 0, 2]),
    ]:
        game.attack(np.array([bid[0] * 10**6]), np.array([bid[1]]))
        assert (game.market.budgets[0] / 1e6).tolist() == budgets
        assert not game.market.invalid.any()


def test_the_attackers_actions():
    actions = attack_actions(load_scenario("duel", price_step=1))
    assert list(zip(actions.credits, actions.durations, strict=True)) == [
        (0, 0),
        *((price, 1) for price in range(5)),
        *((price, 3) for price in (2, 3, 4)),
    ]


def test_the_attacker_sees_her_demand_only_when_it_leaks():
    game = started(load_scenario("duel", leak=0.5), RobustBidder, 500)
    seen, leaked, demand = game.observe(), game.market.leaked, game.market.demands[:, 0]
    assert set(demand[~leaked]) == {0, 1, 2}
    assert len(np.unique(seen[~leaked], axis=0)) == 1
    assert len(np.unique(seen[leaked], axis=0)) == 3


def test_the_attackers_observation_of_a_known_position():
    victim = {"share": 0.25, "demand": demands((3, 1, 1), (6, 2, 0))}
    game = started(load_scenario({"rounds": 16, "leak": 1, "bidders": [victim, {}]}), idle)
    game.attack(np.array([3_000_000]), np.array([1]))
    assert dict(zip(ATTACK_OBSERVATION_NAMES, game.observe()[0], strict=True)) == pytest.approx(
        {
            "rounds_left": 2 * 15 / 16 - 1,
            "budget": 2 * 9 / 12 - 1,
            "cover": 2 * 4.5 / 15 - 1,
            "victim_budget": 1,
            "victim_pace": 1 / 31,
            "free_items": 1,
            "victim_can_win": 1,
            "certainty": 1,
            "seen_value": 0.5,
            "seen_duration": 0.5,
            "seen_request": 0.25,
            "seen_stake": 1,
            "top_price": 1,
            "covered": 0,
            "victim_change": 0,
            "stake_lift": 0,
            "victim_wait": 0,
        }
    )
