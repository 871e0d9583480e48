import numpy as np
import pytest

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import RobustBidder, UnavailableError, load_policy
from pseudomarket_env.agents.solvers import equilibrium
from pseudomarket_env.agents.solvers.equilibrium import best_replies
from pseudomarket_env.training.evaluation.replies import as_ratio, play_replies
from tests.agents.solvers.test_best_response import VICTIM, Erratic, tiny
from tests.brute_force import own_and_best_utility
from tests.scenarios import Z, demands

RIVAL = {"demand": demands((2, 1, 0.2), (5, 2, 0.4))}
ALIKE = {"demand": demands((2, 1, 0.2), (2, 1, 0.3), (0, 2, 0.1))}
GAMES = pytest.mark.parametrize(
    "keys",
    [
        {},
        {"ties": "against_first"},
        {"leak": 0.4},
        {"reserve": 0, "leak": 1, "ties": "against_first", "rounds": 3},
        {"max_duration": 3, "reserve": 0.5, "rounds": 3},
        {"reserve": 0.75, "rounds": 3},
        {"bidders": [ALIKE, {}], "leak": 0.5},
        {"rounds": 1},
    ],
    ids=str,
)


def erratic_game(keys):
    scenario = tiny(**{"bidders": [VICTIM, RIVAL]} | keys)
    return scenario, [load_policy(Erratic(scenario, seat), scenario, seat) for seat in range(2)]


@GAMES
def test_it_equals_brute_force(keys):
    scenario, policies = erratic_game(keys)
    for seat, reply in enumerate(best_replies(scenario, policies, 10**6)):
        assert reply[:2] == pytest.approx(own_and_best_utility(scenario, policies, seat), abs=1e-9)


@GAMES
def test_each_policy_and_each_reply_plays_to_its_value(keys):
    scenario, policies = erratic_game(keys | {"rounds": 13})
    replies = best_replies(scenario, policies, 10**6)
    lineup, tables = {range(1): policies[0], range(1, 2): policies[1]}, [r.policy for r in replies]
    seed = np.random.SeedSequence(0)
    played = play_replies(scenario, lineup, dict(enumerate(tables)), 20_000, seed, lambda _: None)
    for seat, reply in enumerate(replies):
        for measured, utility in zip(played[seat][:2], reply[:2], strict=True):
            assert (
                abs(measured.mean - as_ratio(scenario, seat, utility))
                <= Z * measured.standard_error
            )


def test_the_blocks_of_states_change_nothing(monkeypatch):
    scenario, policies = erratic_game({"rounds": 8, "leak": 0.3})
    whole = best_replies(scenario, policies, 10**6)
    monkeypatch.setattr(equilibrium, "_BLOCK_CHANCES", 1000)
    for before, after in zip(whole, best_replies(scenario, policies, 10**6), strict=True):
        assert after[:2] == pytest.approx(before[:2], abs=1e-12)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"items": 2}, "two bidders and one item"),
        ({"bidders.1.count": 2}, "two bidders and one item"),
        ({"bidders.1.persistence": 0.1}, "bursty"),
        ({"rounds": 300}, "--max-states 17"),
        ({"rounds": 10**6}, "the most that can be solved"),
    ],
)
def test_what_it_cannot_solve_is_refused(keys, reason):
    scenario = load_scenario("duel", **keys)
    with pytest.raises(UnavailableError, match=reason):
        best_replies(scenario, [RobustBidder(scenario, seat) for seat in range(2)], 5_000_000)
