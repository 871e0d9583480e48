import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TransformAction

from pseudomarket_env import InputError, load_scenario, parallel_env
from pseudomarket_env.agents import Player, RobustBidder
from pseudomarket_env.agents.loading.catalog import SCRIPTED
from pseudomarket_env.agents.scripted import ConstantBidder
from pseudomarket_env.market.game import Game
from tests.scenarios import Z, market


@pytest.mark.parametrize("seat", [0, 1])
def test_she_bids_the_reserve_for_her_duration_with_her_request_probability(seat):
    bidders = [[(5, 1, 0.1)], [(5, 1, 0.1)], []]
    bidders[seat] = [(3, 2, 0.1), (1, 1, 0.8)]
    scenario = market(*bidders, rounds=100, reserve=1.9)
    game = Game(scenario, 50_000, {range(seat, seat + 1): RobustBidder(scenario, seat)})
    game.seed(0)
    game.reset()
    needs = game.market.setup.durations[game.market.demands[:, seat]]
    game.step()
    asked = game.durations[:, seat]
    assert (game.prices[asked > 0, seat] == 1_900_000).all()
    assert (asked[needs != 1] == needs[needs != 1]).all()
    # Her share of 1/3 binds: (0.2 + 0.8 x) / 1.1 = 1/3.
    error = 0.5 / np.sqrt((needs == 1).sum())
    assert asked[needs == 1].mean() == pytest.approx((1.1 / 3 - 0.2) / 0.8, abs=Z * error)


def play(env, seed):
    players = {agent: Player(env, agent, seed=seed) for agent in env.possible_agents}
    observations, _ = env.reset(seed=seed)
    history = []
    while env.agents:
        actions = {agent: players[agent](observations[agent]) for agent in env.agents}
        assert all(env.action_space(agent).contains(actions[agent]) for agent in env.agents)
        observations, rewards, _, _, infos = env.step(actions)
        assert not any(info["invalid"] for info in infos.values())
        history.append(list(rewards.values()))
    return np.array(history)


@pytest.mark.parametrize("reserve", [0, 1.9, 17.3])
def test_she_plays_alike_in_both_action_modes_and_never_bids_invalidly(reserve):
    discrete, continuous = (
        play(parallel_env("duel", mode, reserve=reserve, rounds=400), seed=4)
        for mode in ("discrete", "continuous")
    )
    np.testing.assert_array_equal(discrete, continuous)
    assert (discrete.sum(axis=0) > 0).all()


@pytest.mark.parametrize("rounds", [7, 19, 133, 931])
def test_she_spends_her_very_last_credit(rounds):
    env = parallel_env(market([(1, 1, 1)], rounds=rounds, reserve=1))
    assert play(env, seed=0).sum() == rounds
    assert env.budgets[0] == 0


@pytest.mark.parametrize(
    ("name", "reserve", "bid"),
    [
        ("blocker", 1.5, (1.5, 1)),
        ("long-booker", 0, (1, 4)),
        ("long_booker", 2, (2, 4)),
        ("idle", 2, (0, 0)),
    ],
)
def test_scripted_bids(name, reserve, bid):
    env = parallel_env(reserve=reserve)
    observations, _ = env.reset(seed=0)
    assert env.decode_action(Player(env, "bidder_2", name)(observations["bidder_2"])) == bid


def test_a_player_refuses_observations_that_a_wrapper_changed():
    env = gymnasium.make("pseudomarket/Bidder-v0", scenario="duel")
    seen = env.reset(seed=0)[0]
    for changed in (2 * seen - 1, seen / 2, np.tile(seen, 2), np.append(seen, 1), seen * np.nan):
        with pytest.raises(InputError, match="before any wrapper"):
            Player(env)(changed)
    with pytest.raises(InputError, match="a wrapper here takes others"):
        Player(TransformAction(env, lambda action: action + 1, gymnasium.spaces.Discrete(27)))


def test_a_player_refuses_a_price_that_no_action_bids():
    env = parallel_env("duel")
    player, seen = Player(env, policy=ConstantBidder(1.2, 1)), env.reset(seed=0)[0]["bidder_0"]
    with pytest.raises(InputError, match=r"bidder_0 bid 1\.2, .* bids 1\.0\..*continuous"):
        player(seen)


@pytest.mark.parametrize(
    ("keys", "price"),
    [({"actions": "continuous"}, 1.2), ({"price_step": 0.1}, 1.2), ({"mechanism": "quota"}, 1)],
)
@pytest.mark.filterwarnings("error")
def test_but_not_if_the_price_is_kept_or_does_not_matter(keys, price):
    env = parallel_env("duel", **keys)
    action = Player(env, policy=ConstantBidder(1.2, 1))(env.reset(seed=0)[0]["bidder_0"])
    assert env.decode_action(action) == (price, 1)


def test_random_bids_cover_what_the_reserve_allows():
    prices, durations = SCRIPTED["random"](load_scenario()).bid(
        np.zeros((1000, 1)), np.random.default_rng(0)
    )
    assert set(durations[prices < 2]) == {0, 1}
    assert set(durations[prices >= 2]) == {0, 1, 2, 3, 4}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agent": "bidder0"}, "Did you mean 'bidder_0'"),
        ({"policy": "robst"}, "Did you mean 'robust'"),
        ({"policy": 3}, "is no policy"),
    ],
)
def test_bad_players(arguments, message):
    with pytest.raises(InputError, match=message):
        Player(parallel_env(), **arguments)
