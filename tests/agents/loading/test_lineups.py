"""Each rival can have her own policy, wherever rivals are given."""

import gymnasium
import numpy as np
import pytest

from pseudomarket_env import Bids, InputError, load_scenario
from pseudomarket_env.agents import RobustBidder, load_policy
from pseudomarket_env.agents.loading.catalog import attacker_policy, specify
from pseudomarket_env.agents.loading.fingerprints import fingerprint
from pseudomarket_env.training import BidderVecEnv, equilibrium, evaluate, play

MARKET = load_scenario("telescope", rounds=20)
BY_AGENT = {"bidder_3": "idle", "bidder_1": "idle", "bidder_2": "blocker"}


def maker(scenario, seat):
    return load_policy(BY_AGENT.get(scenario.agents[seat], "robust"), scenario, seat)


class Constant:
    def __init__(self, price):
        self.price = price

    def bid(self, observations, rng):
        return Bids(np.full(len(observations), self.price), np.ones(len(observations), int))


@pytest.mark.parametrize("rivals", [BY_AGENT, maker, lambda scenario: BY_AGENT])
def test_only_the_rival_who_was_told_to_block_pays(rivals):
    def spenders(budgets):
        return np.flatnonzero(np.ravel(budgets)[1:] < 6).tolist()

    env = gymnasium.make("pseudomarket/Bidder-v0", scenario=MARKET, rivals=rivals).unwrapped
    env.reset(seed=0)
    env.step(0)
    assert spenders(env.budgets) == [1]
    markets = BidderVecEnv(MARKET, 1)
    markets.set_attr("rivals", rivals)
    markets.reset()
    markets.step(np.zeros(1, int))
    assert spenders(markets.game.market.credits()) == [1]
    assert spenders([row.credits_left for row in play(MARKET, attacker=rivals).bidders]) == [1]


def test_a_dict_and_a_maker_give_the_same_figures_under_their_own_names():
    idle, *rows = evaluate(MARKET, attackers=["idle", BY_AGENT, maker], episodes=300).results
    assert [row.attacker for row in rows] == [
        "bidder_3=idle, bidder_1=idle, bidder_2=blocker",
        "maker",
    ]
    assert rows[0].ratio == rows[1].ratio != idle.ratio
    assert [row.policy for row in play(MARKET, attacker=BY_AGENT).bidders[1:3]] == [
        "idle",
        "blocker",
    ]


def test_equilibrium_asks_a_maker_about_every_seat(monkeypatch):
    monkeypatch.setattr(
        "pseudomarket_env.training.learning.reply.train_reply", lambda *given: Constant(0)
    )

    def second_idles(scenario, seat):
        return load_policy("idle" if seat == 2 else "robust", scenario, seat)

    ratios = [row.ratio for row in equilibrium(MARKET, policy=second_idles, episodes=50).bidders]
    assert [ratio > 0 for ratio in ratios] == [True, True, False, True]


@pytest.mark.parametrize("name", ["robust", "pacing", "blocker", "random"])
def test_a_thousand_rivals_with_built_in_policies_stay_in_runs(name):
    crowd = load_scenario(MARKET, **{"bidders.1.count": 1000})
    names = dict.fromkeys(crowd.agents[1:], name) | {"bidder_500": "idle"}

    def each(scenario, seat):
        return load_policy(names[scenario.agents[seat]], scenario, seat)

    for rivals in (names, each):
        assert list(attacker_policy(rivals, crowd)) == [
            range(1, 500),
            range(500, 501),
            range(501, 1001),
        ]


def test_policies_that_differ_are_never_merged():
    def planning_as_the_victim(scenario, seat):
        return RobustBidder(scenario, 0 if seat == 2 else seat)

    for rivals in (planning_as_the_victim, lambda scenario, seat: Constant(seat)):
        assert list(map(len, attacker_policy(rivals, MARKET))) == [1, 1, 1]


@pytest.mark.parametrize(
    ("rivals", "cause"),
    [
        ({"bidder_1": "idle", "bidder_3": "idle"}, "none for bidder_2"),
        ({1: "idle", 2: "idle"}, "names 1, who is no agent. Choose from: bidder_1"),
        ({}, "none for bidder_1 and 2 more"),
        (BY_AGENT | {"bidder_0": "idle"}, "names bidder_0, who is no rival"),
        (BY_AGENT | {"bidder_4": "idle"}, "'bidder_4', who is no agent"),
        (BY_AGENT | {"bidder_2": "blokker"}, "bidder_2: no policy 'blokker'"),
        (BY_AGENT | {"bidder_2": "sniper"}, "bidder_2: it was made for the attacker's spaces"),
        (BY_AGENT | {"bidder_2": Constant(np.nan)}, "Constant failed.* as bidder_2: .*NaN"),
    ],
)
def test_a_bad_dict_is_refused_before_any_work(rivals, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        evaluate(MARKET, attackers=[rivals], out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_dict_is_no_victim():
    with pytest.raises(InputError, match="has none for bidder_0"):
        evaluate(MARKET, victim=BY_AGENT)


def test_a_change_to_any_rivals_policy_changes_the_fingerprint():
    def of(price):
        rivals = BY_AGENT | {"bidder_3": Constant(price)}
        return fingerprint(specify(rivals), attacker_policy(rivals, MARKET), MARKET, attacks=True)

    assert of(1) == of(1) != of(2)
