"""A computed figure is shown only if real play agrees with it."""

import dataclasses
import json
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from pseudomarket_env import SeatView, ideal_plan, load_scenario, parallel_env
from pseudomarket_env.agents import RobustBidder, worst_ratio
from pseudomarket_env.agents.solvers.robust import bounds as robust_bounds
from pseudomarket_env.agents.solvers.robust.attacks import worst_attack
from pseudomarket_env.market import batch
from pseudomarket_env.training import defend, equilibrium, evaluate, play
from pseudomarket_env.training.evaluation import bounds, certificates
from pseudomarket_env.training.evaluation.measuring import precise_means
from pseudomarket_env.training.results.report import merged_notes
from tests.agents.solvers.test_best_response import Erratic, tiny
from tests.brute_force import least_utility
from tests.scenarios import Z, demands

ROOT = Path(__file__).parents[3]
SHORT = load_scenario("duel", rounds=20)
BURSTS = {"bidders.0.persistence": 0.7}
RULES = {
    "what a bidder pays": ("mechanisms/first_price.py", "bid.cost if", "bid.price if"),
    "which bids are valid": ("mechanisms/first_price.py", ">= market.reserve", ">= 0"),
    "what a winner gains": ("market/auction.py", "[demand] * needed[demand]", "[demand]"),
}
"""For each, an edit of the source that changes it."""


@pytest.fixture(scope="module", params=RULES)
def copy_of_the_rules(request):
    """The name of a rule, and a round of the market with that rule changed as the edit would."""
    rule, real = request.param, batch.play_round.under(SHORT.mechanism)

    def play_round(setup, state, prices, durations, first, last):
        rows, needed = slice(first, last), setup.durations[state.demands].clip(min=1)
        if rule == "which bids are valid":
            setup = setup._replace(terms=setup.terms._replace(reserve=0))
        real(setup, state, prices, durations, first, last)
        if rule == "what a bidder pays":
            refund = (state.paid - state.won * prices)[rows]
            state.paid[rows] -= refund
            state.budgets[rows] += refund
        if rule == "what a winner gains":
            state.utility[rows] /= needed[rows]

    return rule, SimpleNamespace(under=lambda mechanism: play_round)


def assert_withdrawn(report, reason):
    assert (report.certified, report.worst_case, report.idle_ratio) == (False, None, None)
    assert reason in report.notes[report.note_codes.index("withdrawn")]
    assert {row.gap_closed for row in report.results} == {None}


def test_a_changed_rule_withdraws_every_certificate(copy_of_the_rules, monkeypatch):
    rule, play_round = copy_of_the_rules
    monkeypatch.setattr(batch, "play_round", play_round)
    defence = defend(SHORT, episodes=20)
    for report in (evaluate(SHORT, attackers="sniper", episodes=2), defence):
        assert_withdrawn(report, rule)
        assert (report.finding, report.guarantee, report.robust_worst_case) == ("bug", None, None)
    assert (defence.value_low, defence.value_high) == (None, None)
    assert "has a worst case" not in defence.comparison
    assert not equilibrium(SHORT, steps=1, episodes=2).exact


def test_play_alone_notices_a_rule_that_the_measured_attacks_meet(copy_of_the_rules, monkeypatch):
    rule, play_round = copy_of_the_rules
    monkeypatch.setattr(batch, "play_round", play_round)
    monkeypatch.setattr(certificates, "rules_mismatch", lambda scenario: None)
    report = evaluate(SHORT, attackers="sniper", episodes=2)
    # Neither idle rivals nor the blocker books long under the reserve, hence `rules_mismatch`.
    assert report.certified == (rule == "which bids are valid")


def test_what_was_paid_is_read_from_the_round(copy_of_the_rules, monkeypatch, tmp_path):
    monkeypatch.setattr(batch, "play_round", copy_of_the_rules[1])
    episode = play(SHORT, attacker="long-booker", out=tmp_path)
    table = np.genfromtxt(tmp_path / "bids.csv", delimiter=",", names=True)
    rival = table[table["seat"] == 1]
    assert episode.bidders[1].credits_left == rival["budget"][-1] == 16 - rival["paid"].sum() < 16


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_so_does_a_rule_that_is_changed_in_a_whole_installed_copy(rule, tmp_path):
    package, skipped = tmp_path / "pseudomarket_env", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "pseudomarket_env", package, ignore=skipped)
    for name in ("agents", "training"):
        shutil.copytree(ROOT / name, package / name, ignore=skipped)
    file, old, new = RULES[rule]
    source = (package / file).read_text()
    assert source.count(old) == 1
    (package / file).write_text(source.replace(old, new))
    for command in ("evaluate", "defend"):
        words = [sys.executable, "-m", "pseudomarket_env", command, "duel", "--json"]
        ended = subprocess.run([*words, "--episodes", "200"], cwd=tmp_path, capture_output=True)
        report = json.loads(ended.stdout)
        assert (ended.returncode, report["certified"], report.get("value_low")) == (1, False, None)
        assert rule in " ".join(report["notes"])


@pytest.mark.parametrize("error", [-0.03, 0.03])
@pytest.mark.parametrize(
    ("figure", "keys"),
    [
        ("idle_ratio", {}),
        ("idle_ratio", BURSTS),
        ("worst_ratio", {}),
        ("worst_ratio", {"leak": 0.5}),
    ],
)
@pytest.mark.parametrize("asked", [{"attackers": "random", "episodes": 2}, {"episodes": 5000}])
def test_a_wrong_closed_form_is_caught_from_both_sides_whoever_attacks(
    monkeypatch, figure, keys, error, asked
):
    right = getattr(bounds, figure)
    monkeypatch.setattr(bounds, figure, lambda scenario: right(scenario) + error)
    report = evaluate(SHORT, overrides=keys, planner_states=0, **asked)
    assert_withdrawn(report, "the Robust Bidding Policy's")
    assert report.failed


@pytest.mark.parametrize(("error", "stands"), [(0.2, False), (-0.05, True)])
def test_a_lower_bound_must_only_lie_under_the_attacks(monkeypatch, error, stands):
    right = bounds.burst_lower_bound
    monkeypatch.setattr(bounds, "burst_lower_bound", lambda scenario: right(scenario) + error)
    assert evaluate(SHORT, overrides=BURSTS, attackers="idle", episodes=2).certified == stands


@pytest.mark.parametrize("error", [-0.05, 0.05])
@pytest.mark.parametrize("asked", [{"attackers": "idle", "episodes": 2}, {"episodes": 5000}])
def test_a_wrong_best_response_is_withdrawn_without_blaming_the_rules(monkeypatch, error, asked):
    def wrong(*arguments, right=bounds.solve_response):
        found = right(*arguments)
        return dataclasses.replace(found, ratio=found.ratio + error)

    monkeypatch.setattr(bounds, "solve_response", wrong)
    report = evaluate(SHORT, victim=Erratic(SHORT), **asked)
    assert_withdrawn(report, "the victim's exact worst case")
    assert (report.failed, report.robust_worst_case) == (False, worst_ratio(SHORT))


def test_a_robust_bidder_built_for_another_price_grid_keeps_her_figures_and_has_no_best_response():
    victim = RobustBidder(load_scenario(SHORT, price_step=1, max_price=8))
    report = evaluate(SHORT, victim=victim, attackers=["idle", "best-response"], episodes=2)
    assert (report.certified, report.worst_case) == (True, worst_ratio(SHORT))
    assert "no_best_response" in report.note_codes


def test_the_papers_figure_is_checked_in_another_victims_report_too(monkeypatch):
    monkeypatch.setattr(bounds, "worst_ratio", lambda scenario: 0.1)
    report = evaluate(SHORT, victim="pacing", attackers="idle", episodes=2)
    assert (report.robust_worst_case, report.finding) == (None, "bug")


def test_an_attack_off_the_grid_that_goes_below_the_worst_case_withdraws_it():
    class Startled:
        """Gives up for good once the rivals' credits are no multiple of the price step."""

        def probabilities(self, observations):
            chances, steps = (
                RobustBidder(SHORT).probabilities(observations),
                observations[:, 8] * 32,
            )
            chances[np.abs(steps - np.rint(steps)) > 0.01] = np.eye(28)[0]
            return chances

    for asked in ({"attackers": "idle", "episodes": 2}, {"episodes": 5000}):
        assert_withdrawn(evaluate(SHORT, victim=Startled(), **asked), "off the grid")


@pytest.mark.parametrize(
    "keys",
    [
        {"leak": 0.3},
        {"leak": 1, "reserve": 1.5},
        {"leak": 0.5, "items": 2, "bidders.1.count": 3},
        {"leak": 0.5, "bidders.0.belief": demands((3, 2, 0.3), (1, 1, 0.3))},
    ],
    ids=str,
)
def test_the_attack_under_a_leak_attains_the_worst_case(keys):
    scenario = load_scenario(SHORT, ties="against_first", **keys)
    sides = (scenario, RobustBidder(scenario), [worst_attack(scenario)])
    [measured] = precise_means(*sides, 1e-9, 40_000, np.random.SeedSequence(0))
    assert measured.mean == pytest.approx(worst_ratio(scenario), abs=Z * measured.standard_error)


def test_a_figure_whose_attack_cannot_be_kept_says_that_it_was_checked_from_one_side(monkeypatch):
    monkeypatch.setattr(robust_bounds, "_MOST_CHOICES", 10)
    report = evaluate(SHORT, overrides={"leak": 0.123}, attackers="idle", episodes=2)
    assert report.certified
    assert "too large to keep" in report.notes[-1]


class Overspends:
    """Bids high for a demand in odd rounds. In even ones she books long when she needs nothing."""

    def __init__(self, scenario):
        self.view, env = SeatView(scenario, 0), parallel_env(scenario)
        self.actions = np.array([[env.encode_bid(1, 2), 0], [0, env.encode_bid(3, 1)]])
        self.rows = np.eye(env.action_space("bidder_0").n)

    def probabilities(self, observations):
        odd, wanted = self.view.rounds_left(observations) % 2, self.view.durations(observations)
        return self.rows[self.actions[odd, wanted]]


def test_losing_ties_is_not_the_worst_for_every_policy_and_the_report_says_so():
    victim = {"share": 0.75, "demand": demands((1, 1, 0.5))}
    scenario = tiny(rounds=8, max_price=3, price_step=1, max_duration=2, bidders=[victim, {}])
    lost, tossed = (
        least_utility(scenario, Overspends(scenario), ties) / (8 * ideal_plan(scenario).utility)
        for ties in ("lost", "tossed")
    )
    assert (lost, tossed) == pytest.approx((0.152, 0.129), abs=1e-3)
    report = evaluate(scenario, victim=Overspends, attackers="idle", episodes=2)
    assert report.worst_case == pytest.approx(lost)
    assert "Under another tie rule she may do worse" in report.notes[-1]


@pytest.mark.parametrize("keys", [{}, {"leak": 0.5}, {"max_duration": 3}], ids=str)
def test_for_the_robust_bidder_it_is(keys):
    scenario = tiny(rounds=5, **keys)
    victim = RobustBidder(scenario)
    lost, tossed, won = (
        least_utility(scenario, victim, ties) for ties in ("lost", "tossed", "won")
    )
    assert 0 < lost < tossed < won


def test_notes_are_told_apart_by_their_codes_and_not_by_their_words():
    report = evaluate(SHORT, attackers="idle", episodes=2)
    other = dataclasses.replace(report, victim="other")
    for code, merged in (("policy", "About it."), ("scope", "robust: About it.")):
        noted = dataclasses.replace(report, notes=("About it.",), note_codes=(code,))
        assert merged_notes([noted, other]) == (merged,)
