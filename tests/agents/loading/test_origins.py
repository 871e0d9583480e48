"""A loaded policy knows the market and the options that it was loaded for."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

from pseudomarket_env import Bids, InputError, load_scenario
from pseudomarket_env.agents import RobustBidder, best_response, load_policy
from pseudomarket_env.global_generators import borrowed_globals
from pseudomarket_env.training import AttackVecEnv, evaluate, sweep
from tests.agents.loading.test_roles import Mine
from tests.agents.solvers.test_best_response import Erratic

DUEL = load_scenario("duel", rounds=20)
LONGER = load_scenario(DUEL, rounds=30)
STORED = Path(__file__).parents[2] / "format1"
with borrowed_globals(0):
    NETWORK = torch.nn.Linear(12, 28)


def judged(scenario=DUEL, **sides):
    report = evaluate(scenario, **{"attackers": "idle", "episodes": 100, "max_states": 0} | sides)
    return report.results[0].ratio, " ".join(report.notes)


@pytest.mark.parametrize("name", ["robust", "pacing", "proportional", "blocker", "random"])
def test_a_built_in_policy_is_made_anew_in_another_market(name):
    loaded = load_policy(name, load_scenario("telescope", reserve=1))
    assert judged(victim=loaded) == judged(victim=name)
    assert judged(attackers=[loaded]) == judged(attackers=name)
    assert judged(victim=lambda scenario: loaded) == judged(victim=name)


def test_so_it_is_for_the_attacker_the_best_response_and_a_sweep():
    elsewhere = load_scenario("telescope", reserve=1)
    sniper, robust = load_policy("sniper", elsewhere, None), load_policy("robust", elsewhere)
    assert judged(attackers=[sniper]) == judged(attackers="sniper")
    assert best_response(DUEL, robust).ratio == best_response(DUEL, "robust").ratio
    options = {"attackers": "idle", "episodes": 20, "seeds": 1, "workers": 1}
    rows = sweep(DUEL, grid={"reserve": [1, 3]}, victims=[robust, "robust"], **options).rows
    assert [row.ratio for row in rows[::2]] == [row.ratio for row in rows[1::2]]


def test_a_maker_is_asked_again():
    assert judged(victim=load_policy(RobustBidder, "telescope"))[0] == judged(victim="robust")[0]


def test_the_shipped_policy_is_that_of_the_market_at_hand():
    loaded = load_policy("pretrained", "duel")
    assert judged("duel-leak", victim=loaded)[0] == judged("duel-leak", victim="pretrained")[0]
    with pytest.raises(InputError, match="for the benchmark's markets"):
        judged(victim=loaded)


@pytest.mark.parametrize("source", [NETWORK, Erratic(DUEL)])
def test_a_network_is_tried_in_a_market_with_the_same_spaces_and_refused_in_another(source):
    loaded = load_policy(source, LONGER, deterministic=False)
    assert judged(victim=loaded)[0] == judged(victim=source, deterministic=False)[0]
    AttackVecEnv(DUEL, 2, loaded)
    # As many actions as before, but each at another price.
    with pytest.raises(InputError, match="other spaces"):
        judged(load_scenario(DUEL, reserve=3), victim=loaded)


def test_a_stored_defender_reads_the_budget_of_the_market_at_hand_and_a_table_is_refused():
    own = load_scenario(STORED / "defender/scenario.json")
    longer = load_scenario(own, rounds=40)
    moved = judged(longer, victim=load_policy(STORED / "defender", own))
    assert moved[0] == judged(longer, victim=STORED / "defender")[0]
    with pytest.raises(InputError, match="other spaces"):
        judged(longer, victim=load_policy(STORED / "solved", own))


def test_an_object_of_the_users_plays_as_it_is():
    assert judged(victim=load_policy(Mine(), LONGER))[0] == judged(victim=Mine())[0]
    assert "another market" in judged(victim=RobustBidder(LONGER))[1]


@pytest.mark.parametrize(("name", "seat"), [("pacing", 0), ("pacing", 1), ("blocker", None)])
def test_loading_it_again_or_pickling_it_loses_nothing(name, seat):
    elsewhere, policy = load_scenario("telescope", reserve=1), name
    for _ in range(3):
        policy = pickle.loads(pickle.dumps(load_policy(policy, elsewhere, seat)))
    assert judged(attackers=[policy]) == judged(attackers=name)


def test_a_policy_from_a_lambda_can_be_pickled():
    policy = pickle.loads(pickle.dumps(load_policy(lambda scenario: RobustBidder(scenario))))
    assert judged(victim=policy)[0] == judged(victim="robust")[0]


def test_a_replaced_method_is_not_lost_by_making_the_policy_anew():
    loaded = load_policy("pacing", DUEL)
    loaded.bid = load_policy("idle", DUEL).bid
    assert judged(victim=loaded)[0] == 0
    with pytest.raises(InputError, match="was edited"):
        judged(LONGER, victim=loaded)


@pytest.mark.parametrize("loaded_as", [False, True])
def test_another_deterministic_is_applied_and_none_changes_nothing(loaded_as):
    network = load_policy(load_policy(NETWORK, DUEL, deterministic=loaded_as), DUEL)
    assert judged(victim=network)[0] == judged(victim=NETWORK, deterministic=loaded_as)[0]
    changed = judged(victim=network, deterministic=not loaded_as)[0]
    assert changed == judged(victim=NETWORK, deterministic=not loaded_as)[0]
    shipped = load_policy("pretrained", "duel", deterministic=loaded_as)
    ratios = [
        judged("duel", victim=victim, deterministic=not loaded_as)[0]
        for victim in (shipped, "pretrained")
    ]
    assert ratios[0] == ratios[1] != judged("duel", victim=shipped)[0]


@pytest.mark.parametrize("seat", [0, 1, None])
def test_an_edited_array_is_not_lost_either(seat):
    class Table:
        def __init__(self, scenario):
            self.prices = np.zeros(1)

        def bid(self, observations, rng):
            return Bids(self.prices.repeat(len(observations)), np.ones(len(observations), int))

    loaded = load_policy(Table, DUEL, seat)
    load_policy(loaded, LONGER, seat)
    loaded.prices[:] = 2
    load_policy(loaded, DUEL, seat)
    with pytest.raises(InputError, match="was edited"):
        load_policy(loaded, LONGER, seat)
