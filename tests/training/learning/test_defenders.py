"""Full-length training of defenders and of self-play, with the default settings."""

import time

import pytest

from pseudomarket_env.training import defend, selfplay

pytestmark = pytest.mark.slow

SEEDS = pytest.mark.parametrize("seed", [0, 1, 2])


@SEEDS
def test_the_trained_defender_beats_the_papers_worst_case(seed):
    start = time.monotonic()
    report = defend("duel", method="ppo", seed=seed)
    curve = [round(point.ratio, 4) for point in report.training.curve]
    print(
        f"defender, seed {seed}: {report.worst_case:.4f} in {time.monotonic() - start:.0f} s", curve
    )
    assert report.finding != "bug"
    assert report.worst_case > 0.5 > report.robust_worst_case


@SEEDS
@pytest.mark.parametrize(("market", "least"), [("cluster", 0.55), ("telescope-long", 0.5)])
def test_in_large_markets_it_withstands_the_planner_and_a_new_attacker(market, least, seed):
    start = time.monotonic()
    report = defend(market, method="ppo", seed=seed)
    print(f"{market}, seed {seed}, {time.monotonic() - start:.0f} s", *report.results, sep="\n")
    assert {"planner", "learned"} <= {row.attacker for row in report.results}
    assert min(row.low for row in report.results) >= least > report.robust_worst_case


@SEEDS
def test_selfplay_beats_random_bidding_on_welfare(seed):
    report = selfplay("duel", seed=seed)
    figures = f"worst case {report.worst_case:.4f}, NashConv {report.nash_conv:.4f}"
    print(f"selfplay, seed {seed}: {figures}", *report.outcomes, sep="\n")
    assert report.outcome("learned").welfare.low > report.outcome("random").welfare.high
