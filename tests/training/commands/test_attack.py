import json

import numpy as np
import pytest
from matplotlib.image import imread
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from pseudomarket_env import Bids, InputError, SeatView, load_scenario
from pseudomarket_env.agents import RobustBidder
from pseudomarket_env.training import attack, evaluate
from pseudomarket_env.training.evaluation.bounds import Bounds
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.evaluation.verdict import judge
from pseudomarket_env.training.learning.checkpoints import Checkpoint, finalists
from tests.scenarios import agrees, market


def test_the_same_seed_gives_the_same_report_and_another_seed_another(short_run):
    report, _ = short_run
    assert attack("duel", steps=20_000, episodes=500, seed=3) == report
    assert evaluate("duel", episodes=500, seed=4).results[0] != report.results[0]


def test_the_run_folder(short_run):
    report, folder = short_run
    run = json.loads((folder / "run.json").read_text())
    assert (run["format"], run["seed"], run["steps"]) == (1, 3, 20_000)
    assert {"python", "pseudomarket-env", "torch"} < run["versions"].keys()
    assert load_scenario(folder / "scenario.json").resolved() == report.scenario.resolved()
    assert report.scenario.ties == "against_first"
    assert imread(folder / "figure.png").std() > 0
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    logged = [event.value for event in events.Scalars("validation/victim_ratio")]
    assert logged == pytest.approx([point.ratio for point in report.training.curve])
    assert not [*folder.glob("*.partial"), *folder.glob("checkpoint*")]


def test_the_stored_attacker_repeats_its_row(short_run):
    report, folder = short_run
    again = evaluate(folder / "scenario.json", attackers=[folder], episodes=500, seed=3)
    assert again.results[0].ratio == report.result("learned").ratio


def test_reported_episodes_are_not_the_validation_episodes(short_run):
    report, folder = short_run
    record = report.training
    kept = next(point for point in record.curve if point.steps == record.kept_steps)
    fresh = evaluate("duel", attackers=[folder], episodes=record.validation_episodes, seed=3)
    assert fresh.results[0].ratio != kept.ratio


def test_a_short_training_learns():
    scenario = load_scenario("duel", reserve=1.5, rounds=30)
    small = {"n_envs": 128, "batch_size": 1024}
    report = attack(scenario, steps=100_000, hyperparameters=small, episodes=10_000)
    first, learned = report.training.curve[0], report.result("learned")
    assert learned.high < min(first.low, report.result("random").low)
    assert learned.gap_closed > 0.8


def test_the_finalists_are_the_best_and_the_last_with_twins_once():
    scores = [0.50, 0.45, 0.45, 0.44, 0.43, 0.46, 0.47, 0.48, 0.49]
    checkpoints = [Checkpoint(steps, {}, np.full(10, score)) for steps, score in enumerate(scores)]
    assert [point.steps for point in finalists(checkpoints)] == [4, 3, 2, 5, 6, 8]


@pytest.mark.parametrize("episodes", [2, 4097])
def test_every_attacker_gets_the_episodes_asked_for_and_the_same_demands(episodes):
    # With two items and one rival, nothing that he does can touch her.
    scenario = market([(1, 2, 0.4), (3, 1, 0.4)], [(1, 1, 0.5)], items=2)
    report = evaluate(scenario, attackers=["idle", "random", "robust", "idle"], episodes=episodes)
    assert [row.episodes for row in report.results] == [episodes] * 4
    assert len({row.ratio for row in report.results}) == 1
    assert {row.gap_closed for row in report.results} == {None}
    assert "nothing to gain" in report.verdict


def test_batches_merge_into_the_estimate_of_the_whole():
    samples = np.random.default_rng(0).exponential(size=100)
    merged = Estimate().including(samples[:1]).including(samples[1:30]).including(samples[30:])
    assert merged.mean == pytest.approx(samples.mean())
    assert merged.margin() == pytest.approx(1.984217 * samples.std(ddof=1) / 10)


@pytest.mark.parametrize(
    ("scenario", "victim", "finding", "words"),
    [
        (load_scenario("duel"), "robust", "finite_horizon", "horizon is finite"),
        (load_scenario("duel", reserve=1.5), "robust", "reserve", "tends to only 0.467"),
        (load_scenario("duel", reserve=0), "robust", "reserve", "reserve is 0"),
        (load_scenario("duel", leak=0.5), "robust", "assumption", "leaks"),
        (load_scenario("duel"), "random", "other_policy", "promises nothing"),
        (market([(1, 1, 0.1)], [], rounds=100), "robust", "holds", "No attacker can"),
        # The guarantee is 1/3 here, but her small demand would keep her above 1/2 in the long run.
        (market([(1, 4, 0.05)], [], reserve=3), "robust", "finite_horizon", "horizon is finite"),
    ],
)
def test_verdicts(scenario, victim, finding, words):
    report = evaluate(scenario, victim=victim, episodes=2000)
    assert report.finding == finding
    assert words in report.verdict
    assert bool(report.notes) == (None in (report.guarantee, report.worst_case))


@pytest.mark.parametrize(("learned", "weak"), [(0.2, True), (0.101, False), (0.05, False)])
def test_without_exact_bounds_a_learner_behind_a_script_is_called_weak(learned, weak):
    lines = Bounds(True)
    ratios = {"sniper": Estimate(100, 0.1, 1), "learned": Estimate(100, learned, 1)}
    _, verdict = judge(load_scenario("duel", leak=0.1), lines, ratios)
    assert ("worse than 'sniper'. It is weak" in verdict) == weak


def test_a_demand_too_rare_to_be_seen_is_not_called_a_bug():
    report = evaluate(market([(1, 1, 1e-7)], []), episodes=100)
    assert report.results[0].ratio == 0 < report.worst_case < report.results[0].high
    assert report.finding != "bug"


class Eager:
    def __init__(self, scenario, price):
        self.view, self.price = SeatView(scenario, 0), price

    def bid(self, observations, rng):
        return Bids(np.full(len(observations), self.price), self.view.durations(observations))


def test_a_users_own_victim():
    scenario = market([(1, 1, 1)], [])
    report = evaluate(scenario, victim=Eager(scenario, 0.5), episodes=2)
    assert (report.victim, report.worst_case) == ("Eager", None)
    assert [report.result(name).ratio for name in ("idle", "blocker")] == [2, 1.6]
    with pytest.raises(InputError, match="NaN"):
        evaluate(scenario, victim=Eager(scenario, np.nan), episodes=2)


def test_exact_bounds_belong_only_to_the_robust_bidder_of_this_scenario():
    own, other = (RobustBidder(load_scenario("duel", reserve=reserve)) for reserve in (2, 3))
    assert evaluate("duel", victim=own, episodes=2).worst_case is not None
    assert evaluate("duel", victim=other, episodes=2).worst_case is None


@pytest.mark.parametrize(
    ("algo", "learner"), [("A2C", A2C), ("dqn", DQN), ("MaskablePPO", MaskablePPO)]
)
def test_other_algorithms_train_store_and_reload(tmp_path, algo, learner):
    changes = {"n_envs": 64, "width": 16, "gamma": 0.999}
    report = attack(
        "duel", algo=algo, hyperparameters=changes, steps=15_000, episodes=300, out=tmp_path
    )
    model = learner.load(tmp_path / "policy.zip")
    assert (model.n_envs, model.gamma, model.policy.net_arch) == (64, 0.999, [16, 16])
    assert changes.items() < report.training.hyperparameters.items()
    assert model._n_updates > 0
    again = evaluate("duel", attackers=[tmp_path], episodes=300)
    assert again.results[0].ratio == report.result("learned").ratio


def test_a_rivals_longer_demand_does_not_change_what_the_victim_sees():
    report = evaluate(
        market([(1, 2, 0.2)], [(1, 5, 0.2)], rounds=40), attackers="idle", episodes=5000
    )
    assert agrees(report.results[0], report.idle_ratio)
