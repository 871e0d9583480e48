"""Intervals hold their 95%, also where a sample can miss most of what matters."""

import dataclasses

import numpy as np
import pytest

from pseudomarket_env import SUITE, load_scenario
from pseudomarket_env.agents import RobustBidder, idle_ratio, load_policy
from pseudomarket_env.training import equilibrium, evaluate, sweep
from pseudomarket_env.training.evaluation.certificates import chance_margin
from pseudomarket_env.training.evaluation.episodes import episode_ratios
from pseudomarket_env.training.evaluation.estimates import Estimate, Gains
from pseudomarket_env.training.evaluation.measuring import plain_means
from tests.scenarios import Z, demands


def with_demands(*triples, persistence=0, share=0.3):
    victim = {"share": share, "demand": demands(*triples), "persistence": persistence}
    return load_scenario({"rounds": 30, "bidders": [victim, {}]})


RARE = with_demands((20_000, 1, 1e-5), (1, 1, 0.1))
# Each market, with the episodes of one interval.
MARKETS = {
    "ordinary": (load_scenario("duel", rounds=30), 300),
    "rare, mostly missed": (RARE, 400),
    "rare, seen a few times": (with_demands((1000, 1, 3e-4), (1, 1, 0.1)), 400),
    "rare shortfalls": (with_demands((1, 1, 0.42), share=0.4), 200),
    "bursts": (with_demands((5, 2, 0.02), (1, 1, 0.2), persistence=0.9), 100),
    "rare and lasting": (with_demands((1, 1, 0.005), persistence=0.999), 100),
}


@pytest.mark.parametrize("name", MARKETS)
def test_coverage_over_a_thousand_samples(name):
    (scenario, episodes), runs = MARKETS[name], 1000
    sides = (scenario, RobustBidder(scenario), load_policy("idle", scenario))
    ratios = episode_ratios(*sides, runs * episodes, np.random.SeedSequence(0))
    empty, exact = Estimate(gains=Gains.in_ratio(scenario)), idle_ratio(scenario)
    means = [empty.including(sample) for sample in ratios.reshape(runs, episodes)]
    errors = np.array([abs(each.mean - exact) for each in means])
    least = 0.95 - Z * np.sqrt(0.95 * 0.05 / runs)
    assert np.mean(errors <= [each.margin() for each in means]) > least
    assert (errors < [chance_margin(each) for each in means]).all()
    if name.startswith("rare"):  # Student's interval alone does not do.
        plain = [dataclasses.replace(each, gains=None).margin() for each in means]
        assert np.mean(errors <= plain) < least


@pytest.mark.slow
@pytest.mark.parametrize("name", MARKETS)
def test_reports_cover_the_exact_figures_over_400_seeds_and_none_is_a_bug(name):
    scenario, episodes = MARKETS[name]
    options = {"attackers": ["idle", "blocker"], "episodes": episodes}
    reports = [evaluate(scenario, seed=seed, **options) for seed in range(400)]
    assert all(report.certified and not report.failed for report in reports)
    exact = [reports[0].idle_ratio, reports[0].worst_case][: 1 + reports[0].worst.is_exact]
    for place, figure in enumerate(exact):
        covered = np.mean(
            [r.results[place].low <= figure <= r.results[place].high for r in reports]
        )
        print(name, reports[0].results[place].attacker, covered)
        assert covered >= 0.92


@pytest.mark.parametrize("name", SUITE)
def test_in_the_suite_they_are_hardly_wider_than_students(name):
    scenario = load_scenario(name, ties="against_first")
    sides = (scenario, RobustBidder(scenario), [load_policy("blocker", scenario, None)])
    [measured] = plain_means(*sides, 100, np.random.SeedSequence(0))
    assert 1 <= measured.margin() / dataclasses.replace(measured, gains=None).margin() < 1.1


def test_few_episodes_of_rare_and_lasting_demand_are_no_bug():
    scenario, _ = MARKETS["rare and lasting"]
    for seed in range(5):
        report = evaluate(scenario, attackers=["idle", "blocker"], episodes=20, seed=seed)
        assert (report.certified, report.failed) == (True, False)


def test_nor_are_episodes_that_all_end_with_her_budget_spent():
    scenario = load_scenario(with_demands((1, 1, 0.295), share=0.5), rounds=1000)
    reports = [evaluate(scenario, attackers="idle", episodes=400, seed=seed) for seed in range(4)]
    assert all(r.certified and r.results[0].low < r.idle_ratio < r.results[0].high for r in reports)


def test_the_other_commands_allow_for_a_rare_demand_too():
    exact = idle_ratio(RARE)
    [row] = sweep(RARE, attackers="idle", episodes=100, workers=1).rows
    assert row.ratio < exact / 2 < exact < row.high
    first = equilibrium(RARE, episodes=100).bidders[0]
    assert first.played.mean < first.best_ratio / 2 < first.best_ratio < first.played.high
