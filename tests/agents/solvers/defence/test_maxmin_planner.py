import numpy as np
import pytest

from pseudomarket_env import load_scenario, parallel_env
from pseudomarket_env.agents import Player, best_response, worst_ratio
from pseudomarket_env.agents.solvers.defence import maxmin_planner
from pseudomarket_env.agents.solvers.defence.maxmin import solve_maxmin
from pseudomarket_env.agents.solvers.defence.maxmin_planner import plan_defence
from pseudomarket_env.agents.solvers.defence.stage_game import tableau_cells
from pseudomarket_env.agents.solvers.state_space import StateSpace
from pseudomarket_env.errors import UnavailableError
from tests.scenarios import demands


def solve_only(monkeypatch, scenario, rounds, bookings=1):
    work = tableau_cells(StateSpace(scenario).rules) * 24 * 24 * rounds
    monkeypatch.setattr(maxmin_planner, "_WORK", work)
    monkeypatch.setattr(maxmin_planner, "_ENOUGH_ROUNDS", rounds)
    monkeypatch.setattr(maxmin_planner, "_ENOUGH_BOOKINGS", bookings)


@pytest.mark.parametrize(
    "keys",
    [{}, {"leak": 0.4}, {"reserve": 0}, {"reserve": 1.25}, {"reserve": 1.3, "price_step": 0.7}],
    ids=str,
)
def test_at_full_resolution_it_is_as_good_as_the_solved_policy(keys):
    scenario = load_scenario("duel", rounds=15, ties="against_first", **keys)
    solved = solve_maxmin(scenario)
    assert (
        solved.upper >= best_response(scenario, plan_defence(scenario)).ratio > solved.lower - 0.003
    )


def test_with_few_levels_and_half_of_the_rounds_it_still_beats_the_paper(monkeypatch):
    scenario = load_scenario("duel", ties="against_first")
    solve_only(monkeypatch, scenario, 50)
    policy = plan_defence(scenario)
    assert policy.plan.rounds[-1] == 50
    assert max(policy.plan.weights.shape[1:3]) <= 24
    assert best_response(scenario, policy).ratio > worst_ratio(scenario) + 0.03


def test_it_does_not_depend_on_the_threads(monkeypatch):
    tables = []
    for threads in "13":
        monkeypatch.setenv("PSEUDOMARKET_THREADS", threads)
        tables.append(plan_defence(load_scenario("duel", rounds=30)).plan.weights)
    np.testing.assert_array_equal(*tables)


def test_between_its_levels_every_bid_is_valid(monkeypatch):
    scenario = load_scenario("telescope", rounds=300)
    solve_only(monkeypatch, scenario, 100)
    env = parallel_env(scenario)
    player, (observations, infos) = Player(env, policy=plan_defence(scenario), seed=0), env.reset(0)
    while env.agents:
        action = player(observations["bidder_0"])
        assert infos["bidder_0"]["action_mask"][action]
        observations, *_, infos = env.step(dict.fromkeys(env.agents, 0) | {"bidder_0": action})
    assert env.budgets[0] < 30


def test_on_the_hard_instance_of_theorem_6_1_it_gains_nothing_on_the_paper():
    bidders = [{"count": 3, "demand": demands((1, 3, 1 / 7))}]
    scenario = load_scenario({"rounds": 45, "price_step": 1, "bidders": bidders})
    ratio = best_response(scenario, plan_defence(scenario)).ratio
    assert ratio == pytest.approx(worst_ratio(scenario), abs=0.005)


def test_it_solves_the_rounds_in_which_she_can_pay_for_several_bookings(monkeypatch):
    scenario = load_scenario("duel")  # 20 credits, and a booking costs 4
    solve_only(monkeypatch, scenario, 30, bookings=4)
    assert plan_defence(scenario).plan.rounds[-1] == 80
    solve_only(monkeypatch, scenario, 10, bookings=4)
    with pytest.raises(UnavailableError, match="80 rounds would have to be solved"):
        plan_defence(scenario)
