"""The induction that calls the mechanism, against references, the fast solvers and real play."""

import tracemalloc

import numpy as np
import pytest

from pseudomarket_env import InputError, load_scenario
from pseudomarket_env.agents import (
    RobustBidder,
    UnavailableError,
    best_response,
    guarantee,
    idle_ratio,
    load_policy,
    worst_ratio,
)
from pseudomarket_env.agents.scripted import idle
from pseudomarket_env.agents.solvers.any_mechanism.response import respond
from pseudomarket_env.agents.solvers.best_response import ratio_unattacked
from pseudomarket_env.agents.solvers.defence.matrix_games import solve_mixes
from pseudomarket_env.agents.solvers.defence.maxmin import solve_maxmin
from pseudomarket_env.agents.solvers.victim_bids import StatedBids
from pseudomarket_env.training.evaluation.measuring import plain_means
from tests.agents.solvers.test_best_response import Erratic
from tests.mechanisms import DUEL, OTHERS, edited_all_pay, under
from tests.scenarios import Z

LIMIT = 5_000_000
HORIZONS = [20, pytest.param(100, marks=pytest.mark.slow)]


def quietly(fraction):
    pass


def assert_plays_to(ratio, scenario, victim, attacker):
    [played] = plain_means(scenario, victim, [attacker], 20_000, np.random.SeedSequence(0))
    assert abs(played.mean - ratio) <= Z / 1.96 * played.margin() + 1e-9


@pytest.mark.parametrize("rounds", HORIZONS)
@pytest.mark.parametrize("name", DUEL[20])
def test_the_figures_are_those_of_an_independent_solution(name, rounds):
    scenario = under(name, rounds=rounds, ties="against_first")
    (robust, best), victim = DUEL[rounds][name], RobustBidder(scenario)
    ratio, attacker = respond(scenario, StatedBids(scenario, victim), LIMIT, quietly)
    assert ratio == pytest.approx(robust, abs=1e-5)
    assert_plays_to(ratio, scenario, victim, attacker)

    policy, lower, upper = solve_mixes(scenario, LIMIT, quietly)
    assert (lower, upper) == pytest.approx((best, best), abs=1e-4)
    ratio, attacker = respond(scenario, StatedBids(scenario, policy), LIMIT, quietly)
    assert ratio == pytest.approx(lower, abs=1e-9)
    assert_plays_to(ratio, scenario, policy, attacker)


@pytest.mark.parametrize("keys", [{"leak": 0.4}, {"reserve": 1.3, "bidders.0.share": 0.37}])
def test_under_first_price_it_agrees_with_that_auctions_own_solvers(keys):
    scenario = load_scenario("duel", rounds=12, ties="against_first", price_step=1, **keys)
    victim = load_policy(Erratic(scenario), scenario)
    ratio, _ = respond(scenario, StatedBids(scenario, victim), LIMIT, quietly)
    assert ratio == pytest.approx(best_response(scenario, victim).ratio, abs=1e-9)
    best = solve_maxmin(scenario).lower
    assert solve_mixes(scenario, LIMIT, quietly)[1] == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("name", OTHERS)
def test_under_a_leak_any_victims_figures_are_met_in_play(name):
    scenario = under(name, rounds=12, leak=0.4, ties="against_first", **{"bidders.0.share": 0.37})
    victim, solved = load_policy(Erratic(scenario), scenario), solve_maxmin(scenario)
    response = best_response(scenario, victim)
    assert_plays_to(response.ratio, scenario, victim, response.attacker)
    assert_plays_to(ratio_unattacked(scenario, victim), scenario, victim, idle(scenario))
    assert response.ratio <= solved.lower
    assert solved.upper - solved.lower < 1e-4
    assert best_response(scenario, solved.policy).ratio == pytest.approx(solved.lower, abs=1e-9)


def test_the_idle_ratio_is_exact_with_any_number_of_items_and_rivals():
    scenario = under("max-min-fair", "cluster", rounds=30)
    victim = RobustBidder(scenario)
    assert_plays_to(ratio_unattacked(scenario, victim), scenario, victim, idle(scenario))


@pytest.mark.parametrize("figure", [guarantee, idle_ratio, worst_ratio])
def test_no_closed_form_is_claimed_for_another_mechanism(figure):
    with pytest.raises(UnavailableError, match="derived for the first-price auction"):
        figure(under("second-price"))


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"items": 2}, "two bidders and one item"),
        ({"bidders.1.count": 2}, "two bidders and one item"),
        ({"bidders.0.persistence": 0.5}, "bursty"),
        ({"rounds": 1000}, "more states than the limit"),
        ({"rounds": 10**7}, "too large"),
        ({"price_step": 0.001}, "too large|more states"),
    ],
)
def test_a_game_out_of_reach_is_refused_before_allocating(keys, reason):
    scenario = under("second-price", **keys)
    best_response(under("second-price", rounds=3), "robust")  # Compiling allocates too.
    tracemalloc.start()
    try:
        for solve in (solve_maxmin, lambda scenario: best_response(scenario, "robust")):
            with pytest.raises(UnavailableError, match=reason):
                solve(scenario)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_fault_that_only_some_play_reaches_gives_no_figure(tmp_path):
    rare = "    return bid.cost + 99 * (market.round == 1 and bid.cost == 10.5 and outcome.won)\n"
    source = edited_all_pay(tmp_path, ("    return bid.cost\n", rare))
    with pytest.raises(InputError, match="some bids on the price grid lead to a charge"):
        best_response(load_scenario("duel", mechanism=source), "robust")
