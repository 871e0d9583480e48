"""The planner's stand-in and the trained attacker, against victims with memory."""

import json
import time

import numpy as np
import pytest

from pseudomarket_env import Bids, InputError, load_scenario
from pseudomarket_env.agents import best_response
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.training import attack, evaluate, load_result, sweep, tournament
from pseudomarket_env.training.benchmarking import scoring
from pseudomarket_env.training.evaluation.planning import refitting
from pseudomarket_env.training.evaluation.planning.asking_time import AskingTime
from tests.agents.test_memory import Clock
from tests.memory_victims import Estimator, Follower, Forgetful, Sulker, exact_worst_ratio
from tests.scenarios import Z, agrees

SHORT = load_scenario("duel", rounds=20)


def notes(report, code):
    return " ".join(t for t, c in zip(report.notes, report.note_codes, strict=True) if c == code)


@pytest.fixture
def good_fits(monkeypatch):
    monkeypatch.setattr(refitting, "UPDATES", 200)
    monkeypatch.setattr(refitting, "FITS", 2)


def test_the_tests_induction_agrees_with_the_solver_where_there_is_no_memory():
    class Stating:
        def probabilities(self, observations):
            durations = np.rint(observations[:, 1] * 3).astype(int)
            return np.eye(28)[(4 * 3 + durations) * (durations > 0)]

    assert exact_worst_ratio(SHORT, Forgetful(SHORT)) == pytest.approx(
        best_response(SHORT, Stating()).ratio, abs=1e-12
    )


def test_where_memory_plays_no_part_the_plan_is_the_worst_case_and_nothing_is_trained(good_fits):
    class Thrifty(Forgetful):
        def price(self, memory, played, duration):
            return memory + 2

    report = evaluate(SHORT, victim=Thrifty, episodes=4000, planner_states=10**6)
    assert agrees(report.result("planner"), exact_worst_ratio(SHORT, Thrifty(SHORT)))
    assert report.result("planner").high < report.result("sniper").low
    assert (report.certified, report.training) == (False, None)
    assert "no attacker was trained" in notes(report, "learner")


def test_it_plans_for_prices_off_the_grid(good_fits):
    class Shaded(Forgetful):
        def bid(self, observations, rng):
            prices, durations = super().bid(observations, rng)
            return Bids(prices * np.where(durations > 1, 1.1, rng.uniform(0.1, 0.2)), durations)

    report = evaluate(SHORT, victim=Shaded, episodes=2000, planner_states=10**6, learner_steps=0)
    *scripts, planned = report.results
    assert planned.high < min(row.low for row in scripts)


def test_where_memory_matters_an_attacker_is_trained_stored_and_reported(good_fits, tmp_path):
    asked = {"victim": Sulker, "episodes": 300}
    report = evaluate(SHORT, **asked, learner_steps=8000, out=tmp_path)
    assert "her memory matters" in notes(report, "memory")
    assert "for 8,192 rounds" in notes(report, "learner")
    assert [row.attacker for row in report.results[-2:]] == ["planner", "learned"]
    assert (report.certified, report.training.steps) == (False, 8192)
    assert load_result(tmp_path).to_dict() == report.to_dict()
    again = evaluate(SHORT, **asked, attackers=tmp_path)
    assert again.lowest == report.result("learned").ratio


@pytest.mark.parametrize(
    "asked", [{"learner_steps": 0}, {"planner_states": 0}, {"attackers": "planner"}]
)
def test_the_training_can_be_turned_off_and_the_report_says_so(asked):
    report = evaluate(SHORT, victim=Sulker, episodes=20, **asked)
    assert report.training is None
    assert "may be well below" in notes(report, "learner")


def test_a_script_that_beats_the_plan_shows_that_memory_matters(monkeypatch):
    monkeypatch.setattr(refitting, "plan_against", lambda *_, **__: _NeverBids())
    monkeypatch.setattr(refitting, "UPDATES", 200)

    class Cheap(Forgetful):
        def price(self, memory, played, duration):
            return memory + 1

    report = evaluate(SHORT, victim=Cheap, episodes=20, learner_steps=0)
    assert "did more harm than the plan" in notes(report, "memory")


class _NeverBids:
    states = 0

    def bid(self, observations, rng):
        return Bids(*np.zeros((2, len(observations))))


def test_the_other_commands_attack_her_in_the_same_way(monkeypatch):
    monkeypatch.setattr(AskingTime, "of", None)  # With a fixed resolution, nothing is timed.
    asked = {"episodes": 20, "planner_states": 10_000}
    sulking, robust = tournament(
        SHORT, victims=[Sulker, "robust"], learner_steps=1, **asked
    ).reports
    assert sulking.training
    assert not robust.training
    assert scoring.measure(load_scenario("duel"), victim=Sulker, **asked).result("learned")
    with pytest.raises(InputError, match="learner_steps is for evaluate"):
        sweep(SHORT, command="attack", learner_steps=5)
    with pytest.raises(InputError, match="learner_steps must be a whole number"):
        evaluate(SHORT, learner_steps=-1)


def test_attack_gives_its_learner_the_history_unless_the_run_began_without(tmp_path):
    asked = {"victim": Sulker, "steps": 1, "episodes": 5, "planner_states": 0, "out": tmp_path}
    asked |= {"hyperparameters": {"n_envs": 4}, "resume": True}

    def role():
        attack(SHORT, **asked)
        return json.loads((tmp_path / "policy.json").read_text())["role"]

    assert role() == "attacker-with-history"
    run = json.loads((tmp_path / "run.json").read_text())
    del run["history"]
    (tmp_path / "run.json").write_text(json.dumps(run))
    (tmp_path / "report.json").unlink()
    assert role() == "attacker"


def test_a_victim_who_cannot_bear_a_moved_market_is_trained_against_without_that():
    report = evaluate(SHORT, victim=Clock, episodes=5, planner_states=0, learner_steps=1)
    assert "trained without that" in notes(report, "learner")
    assert report.training.hyperparameters["scatter"] == 0


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda rows: {}["rate"], "raised KeyError in round 13 of 20, at test_memory_attack.py"),
        (
            lambda rows: Bids(np.full(rows, np.nan), np.ones(rows)),
            "failed in round 13 of 20: A bid",
        ),
    ],
)
def test_one_that_fails_midway_is_named_with_the_round(fault, message):
    class Brittle(Forgetful):
        def bid(self, observations, rng):
            late = self.view.rounds_left(observations)[0] == 8
            return fault(len(observations)) if late else super().bid(observations, rng)

    with pytest.raises(InputError, match=f"the victim 'Brittle' {message}"):
        evaluate(SHORT, victim=Brittle)


def test_a_slow_victim_is_played_less_and_the_report_says_so(monkeypatch):
    monkeypatch.setattr(AskingTime, "of", lambda *_: AskingTime(0.001, 0.002))
    monkeypatch.setattr("pseudomarket_env.training.learning.last_resort.STEPS", 10**6)
    monkeypatch.setattr("pseudomarket_env.training.learning.last_resort._FEWEST_STEPS", 10)
    monkeypatch.setattr("pseudomarket_env.training.learning.last_resort._SECONDS", 20)
    report = evaluate(SHORT, victim=Sulker)
    assert report.note_codes.count("slow_victim") == 3
    assert report.training.steps < 10_000
    assert report.results[0].episodes < 200


def test_one_that_is_far_too_slow_meets_only_the_scripts(monkeypatch):
    monkeypatch.setattr(AskingTime, "of", lambda *_: AskingTime(0.01, 1.0))
    monkeypatch.setattr("pseudomarket_env.training.learning.last_resort.STEPS", 10**6)
    report = evaluate(SHORT, victim=Sulker)
    assert "minutes" in notes(report, "no_planner")
    assert "too slow" in notes(report, "learner")
    assert [row.episodes < 40 for row in report.results] == [True] * 5


@pytest.mark.parametrize("growth", [0, 0.0005])
def test_her_time_is_that_of_the_clock_over_a_whole_episode(growth, monkeypatch):
    now = [0.0]

    class Waiting(Forgetful):
        def bid(self, observations, rng):
            played = SHORT.rounds - self.view.rounds_left(observations)[0]
            now[0] += 0.01 + (0.001 + growth * played) * len(observations)
            return super().bid(observations, rng)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    found = AskingTime.of(SHORT, profile(Waiting(SHORT)))
    assert (found.per_call, found.per_row) == pytest.approx((0.01, 0.001 + growth * 19 / 2))


@pytest.mark.slow
@pytest.mark.parametrize("victim", [Follower, Sulker, Estimator])
def test_the_default_comes_close_to_the_exact_worst_case(victim):
    scenario = load_scenario("duel")
    exact, report = exact_worst_ratio(scenario, victim(scenario)), evaluate(scenario, victim=victim)
    print(f"{victim.__name__}: exactly {exact:.4f}", *report.results, sep="\n")
    assert exact - Z * report.strongest_attack.margin / 1.96 < report.lowest < exact + 0.02
