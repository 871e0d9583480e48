"""The control variate for the victim's demands narrows an interval, and moves no mean."""

import threading

import numpy as np
import pytest

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import RobustBidder, idle_ratio, load_policy, worst_ratio
from pseudomarket_env.agents.loading.catalog import attacker_policy
from pseudomarket_env.agents.solvers.planner import plan
from pseudomarket_env.training import evaluate
from pseudomarket_env.training.evaluation.episodes import play_batches
from pseudomarket_env.training.evaluation.measuring import plain_means, precise_means
from tests.scenarios import Z, agrees, market


def duel(**keys):
    return load_scenario("duel", rounds=20, ties="against_first", **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"leak": 0.5},
        {"bidders.0.persistence": 0.8, "leak": 0.2},
        {"items": 2, "bidders.1.count": 3},
    ],
    ids=str,
)
def test_each_sum_of_surprises_has_mean_0_whatever_the_rivals_have_seen(keys):
    scenario = duel(**keys)
    victim = RobustBidder(scenario)
    attackers = [
        plan(scenario, victim, 10**4),
        *(attacker_policy(name, scenario) for name in ("sniper", "pacing")),
    ]
    seed = np.random.SeedSequence(0)
    for batches in play_batches(
        scenario, victim, attackers, 30_000, seed, lambda _, batch: batch.surprises, cuts=2
    ):
        surprises = np.concatenate(batches)
        common = surprises[:, (surprises != 0).mean(axis=0) > 0.05]
        assert common.shape[1] >= 4
        assert (
            np.abs(common.mean(axis=0)) < Z * common.std(axis=0) / np.sqrt(len(surprises))
        ).all()


@pytest.mark.slow
def test_intervals_cover_the_exact_ratios_95_times_in_100_on_fewer_episodes():
    scenario, runs = duel(), 150
    sides = (
        scenario,
        RobustBidder(scenario),
        [attacker_policy(name, scenario) for name in ("idle", "blocker")],
    )
    means = [
        precise_means(*sides, 0.007, 2500, np.random.SeedSequence(seed)) for seed in range(runs)
    ]
    for column, exact in zip(
        zip(*means, strict=True), (idle_ratio(scenario), worst_ratio(scenario)), strict=True
    ):
        errors = np.array([each.mean - exact for each in column])
        covered = np.mean(np.abs(errors) <= [each.margin() for each in column])
        assert covered > 0.95 - Z * np.sqrt(0.95 * 0.05 / runs)
        assert abs(errors.mean()) < Z * errors.std() / np.sqrt(runs)
        assert np.median([each.margin() for each in column]) < 0.007
    [_, plain] = plain_means(*sides, means[0][1].count, np.random.SeedSequence(0))
    assert plain.margin() > 1.5 * means[0][1].margin()


def test_a_report_stops_at_its_precision():
    report = evaluate("duel", attackers=["idle", "blocker"])
    assert agrees(report.result("blocker"), report.worst_case)
    assert all(row.high - row.ratio < 0.0005 and row.episodes < 100_000 for row in report.results)


@pytest.mark.parametrize("chance", [1e-8, 1e-7, 1e-6])
def test_a_demand_that_the_pilot_never_meets_adds_no_variance(chance):
    usual = [(1, 1, 0.2), (3, 3, 0.05)]
    found = []
    for rows in (usual, [*usual, (2, 2, chance)]):
        scenario = market(rows, [], [], rounds=50)
        sides = (scenario, RobustBidder(scenario), [attacker_policy("idle", scenario)])
        found += precise_means(*sides, 1e-9, 10_000, np.random.SeedSequence(0))
    without, rare = found
    assert rare.standard_error == pytest.approx(without.standard_error, rel=0.01)
    assert rare.margin() < 1.1 * without.margin()
    assert abs(rare.mean - idle_ratio(scenario)) < Z * rare.standard_error


def test_the_cores_change_no_figure_and_a_users_code_stays_on_the_callers_thread(monkeypatch):
    def on_main(*arguments):
        assert threading.current_thread() is threading.main_thread()

    class Local(RobustBidder):
        def bid(self, observations, rng):
            on_main()
            return super().bid(observations, rng)

    reports = []
    for threads in ("1", "3"):
        monkeypatch.setenv("PSEUDOMARKET_THREADS", threads)
        options = {"episodes": 9000, "progress": on_main, "planner_states": 0, "max_states": 0}
        reports += [evaluate(duel(), victim=each, **options).results for each in ("robust", Local)]
    ratios = {tuple(row.ratio for row in results) for results in reports}
    assert len(ratios) == 1  # so the robust bidder's table makes just the bids of her `bid`


def test_an_interruption_stops_every_thread():
    def interrupt(fraction):
        raise KeyboardInterrupt

    scenario = load_scenario("duel", rounds=10**7)
    attackers = [load_policy("idle", scenario)] * 4
    with pytest.raises(KeyboardInterrupt):
        plain_means(
            scenario, RobustBidder(scenario), attackers, 4096, np.random.SeedSequence(0), interrupt
        )
