"""The three ways to break an assumption: a leak, bursts and a wrong belief."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

from pseudomarket_env import ideal_plan, load_scenario, observation_names, parallel_env
from pseudomarket_env.agents import RobustBidder
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.envs.attack_game import AttackGame
from pseudomarket_env.market.game import Game
from pseudomarket_env.scenarios.credits import all_millionths
from pseudomarket_env.scenarios.ideal_utility import planned_requests
from pseudomarket_env.training import evaluate, ideal
from tests.scenarios import Z, agrees, demands, market, scenarios


def changed(scenario, **victim):
    return load_scenario(scenario, **{f"bidders.0.{key}": value for key, value in victim.items()})


def test_bursts_repeat_her_demand_and_keep_its_distribution():
    size, chances = 50_000, np.array([0.62, 0.08, 0.3])
    game = Game(changed("duel", persistence=0.8), size, {})
    game.seed(0)
    game.reset()
    for _ in range(20):
        before = game.market.demands.copy()
        game.step()
    now, error = game.market.demands, 0.5 / np.sqrt(size)
    assert np.bincount(now[:, 0]) / size == pytest.approx(chances, abs=Z * error)
    repeats = [0.8 + 0.2 * (chances @ chances), 0.2**2 + 0.2**2 + 0.6**2]
    assert (now == before).mean(axis=0) == pytest.approx(repeats, abs=Z * error)


def test_bursts_reach_the_pettingzoo_environment():
    env, seen = parallel_env(changed("duel", persistence=1)), set()
    env.reset(seed=0)
    for _ in range(99):
        observations, *_ = env.step(dict.fromkeys(env.agents, 0))
        seen.add(observations["bidder_0"][observation_names.index("value")])
    assert len(seen) == 1


@pytest.mark.parametrize("persistence", [0.5, 0.9, 1])
def test_the_idle_ratio_under_bursts_is_exact(persistence):
    report = evaluate(changed("duel", persistence=persistence), attackers="idle", episodes=40_000)
    assert agrees(report.results[0], report.idle_ratio)
    assert (report.guarantee, report.finding) == (None, "assumption")
    assert report.worst_case_is_lower_bound


def test_the_attacker_remembers_her_win_less_and_less_and_not_into_the_next_episode():
    sure = market([(2, 1, 1)], [], rounds=40, reserve=1, ties="against_first")
    scenario = changed(sure, persistence=0.5, share=1 / 40, belief=[])
    game = AttackGame(scenario, 1, RobustBidder(scenario))
    game.reset()
    memory = []
    # She wins with her only credit, is blocked twice, then lets the item go under the reserve.
    for price, duration in [(0, 0), (1, 1), (1, 1), (0.5, 1)]:
        game.attack(all_millionths([price]), np.array([duration]))
        memory.append(game.observe()[0, [AttackField.CERTAINTY, AttackField.SEEN_VALUE]].tolist())
    assert memory == [[0.5, 0.5], [0.25, 0.25], [0.125, 0.125], [0.5, 0]]
    game.reset()
    assert game.observe()[0, AttackField.CERTAINTY] == 0


def test_the_attacker_learns_nothing_of_a_demand_that_it_blocked():
    scenario = changed(load_scenario("duel", ties="against_first"), persistence=0.9)
    game = AttackGame(scenario, 300, RobustBidder(scenario))
    game.reset()
    for _ in range(5):
        game.attack(np.full(300, 2_000_000), np.ones(300, dtype=int))
    assert len(np.unique(game.observe(), axis=0)) == 1


@pytest.mark.parametrize(
    "scenario",
    [load_scenario(leak=0.25), changed("telescope", persistence=0.9)],
    ids=["leak", "bursts"],
)
def test_the_sniper_uses_what_it_sees(scenario):
    blocker, sniper = evaluate(scenario, attackers=["blocker", "sniper"], episodes=2000).results
    assert sniper.high < blocker.low - 0.05


def test_with_a_full_leak_the_sniper_leaves_her_almost_nothing():
    report = evaluate(overrides={"leak": 1}, attackers="sniper", episodes=200)
    assert report.results[0].gap_closed - report.results[0].gap_margin > 0.95


def test_she_plans_with_her_belief_and_is_judged_by_the_truth():
    # She thinks that the valuable demand is rare, so she spends her share on the cheap one.
    scenario = changed("duel", belief=demands((3, 2, 0.01), (1, 1, 0.3)))
    report = evaluate(scenario, attackers=["idle", "blocker"], episodes=40_000)
    assert ideal(scenario).bidders[0].planned_requests == pytest.approx([1, 0.182 / 0.3])
    assert report.ideal_utility == pytest.approx(0.496296296)
    assert agrees(report.results[0], report.idle_ratio)
    assert agrees(report.results[1], report.worst_case)
    assert report.worst_case < 0.42
    assert (report.guarantee, report.finding) == (None, "assumption")


def test_a_belief_that_leads_to_the_right_plan_keeps_the_guarantee():
    scenario = changed(market([(1, 1, 0.1)], []), belief=demands((1, 1, 0.2)))
    assert evaluate(scenario, episodes=2).guarantee == 0.5


def test_a_belief_under_which_she_never_bids():
    report = evaluate(changed("duel", belief=demands((9, 1, 1))), episodes=10)
    assert (report.idle_ratio, report.worst_case, report.results[0].ratio) == (0, 0, 0)


@settings(max_examples=50)
@given(scenarios())
def test_a_surprise_is_treated_as_a_very_rare_demand_would_be(scenario):
    # The odd share keeps the cap from binding exactly at the end of a demand.
    scenario = changed(
        market([], []), share=scenario.seats[0].share * 0.9173, demand=scenario.bidders[0].demand
    )
    belief = scenario.bidders[0].demand
    assume(sum(demand.probability for demand in belief) < 0.99)
    for value, duration in [(0.21, 1), (0.73, 4), (1.37, 3), (5.9, 2)]:
        surprised = changed(scenario, belief=belief, demand=demands((value, duration, 0.5)))
        warned = changed(scenario, demand=[*belief, *demands((value, duration, 1e-6))])
        assert planned_requests(surprised)[0] == pytest.approx(
            ideal_plan(warned).request_probabilities[-1]
        )
