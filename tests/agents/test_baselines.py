import math

import numpy as np
import pytest
from hypothesis import given, settings

from pseudomarket_env import load_scenario, parallel_env
from pseudomarket_env.agents import Player
from pseudomarket_env.agents.loading.catalog import BIDDERS
from pseudomarket_env.agents.scripted import ConstantBidder
from pseudomarket_env.market.game import Game
from pseudomarket_env.training import evaluate
from tests.scenarios import Z, market, scenarios


@settings(max_examples=40)
@given(scenarios())
@pytest.mark.parametrize("name", ["robust", "pacing", "proportional"])
def test_bids_are_valid_and_cover_the_demand(name, scenario):
    game = Game(
        scenario, 20, {seats: BIDDERS[name](scenario, seats.start) for seats in scenario.groups}
    )
    game.seed(0)
    game.reset()
    for _ in range(scenario.rounds):
        needs = game.market.setup.durations[game.market.demands]
        game.step()
        assert not game.market.invalid.any()
        assert ((game.durations == 0) | (game.durations == needs)).all()


def test_pacing_raises_her_price_while_she_loses():
    env = parallel_env(market([(1, 1, 1)], [], rounds=8, items=2, max_price=8), "continuous")
    pacing, prices = Player(env, policy="pacing"), []
    observations, _ = env.reset(seed=0)
    while env.agents:
        prices.append(pacing(observations["bidder_0"])[0])
        observations, *_ = env.step({"bidder_0": [0, 0], "bidder_1": [0, 0]})
    assert prices == pytest.approx([8 / left for left in range(8, 0, -1)], abs=1e-5)


def test_proportional_prices():
    scenario = market([(1, 1, 0.25), (3, 1, 0.25)], [], rounds=100)
    game = Game(scenario, 100, {range(1): BIDDERS["proportional"](scenario, 0)})
    game.seed(0)
    game.reset()
    values = game.market.setup.values[game.market.demands[:, 0]]
    game.step()
    assert game.prices[:, 0] == pytest.approx(0.5e6 * values, abs=1)
    np.testing.assert_array_equal(game.durations[:, 0], values > 0)


@pytest.mark.slow
def test_randomized_bidding_keeps_two_minus_root_two_against_constant_prices():
    share, rounds, promise = 0.05, 10_000, 2 - math.sqrt(2)
    scenario = load_scenario(
        market([(2, 1, 0.03), (1, 1, 0.5)], [], rounds=rounds), **{"bidders.0.share": share}
    )
    attackers = [ConstantBidder(price, 1) for price in (0.5, 1, 1.5, 2, 2.4)]
    rows = evaluate(scenario, victim="randomized", attackers=attackers, episodes=200).results
    error = Z * max(row.high - row.ratio for row in rows) / 1.96
    # Her credits can run out early by half a standard deviation of the wins.
    assert min(row.ratio for row in rows) >= promise - 1 / math.sqrt(share * rounds) / 2 - error
    # At price 2 they block (1 - share) / 2 of the rounds, and she wins there only above 2.
    expected = 1 - (1 - share) / (1 + math.sqrt(2))
    assert rows[3].ratio == pytest.approx(expected, abs=error)
