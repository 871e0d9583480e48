import signal

import pytest

from pseudomarket_env.training import attack
from pseudomarket_env.training.evaluation.bounds import Bounds
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.learning.stopping import reason_to_stop
from pseudomarket_env.training.results.worst_case import Kind, WorstCase

EXACT = Bounds(True, idle=0.5, worst=WorstCase(Kind.EXACT, 0.3), tight=True)
BOUND = Bounds(True, idle=0.5, worst=WorstCase(Kind.LOWER_BOUND, 0.1))
TIGHT = Bounds(False, idle=0.5, worst=WorstCase(Kind.LOWER_BOUND, 0.3), tight=True)
NONE = Bounds(False)


def measured(mean):
    return Estimate(10_000, mean, 10_000 * 0.025**2)  # within 0.0005


@pytest.mark.parametrize(
    ("stages", "bounds", "best_other", "enough"),
    [
        ([0.301], EXACT, 0.4, True),
        ([0.304], EXACT, 0.4, False),
        ([0.4, 0.304, 0.304], EXACT, 0.4, True),
        ([0.4, 0.32, 0.32], EXACT, 0.4, False),  # a stall behind the exact worst case
        ([0.301], TIGHT, 0.3, True),
        ([0.1003], BOUND, 0.1, True),
        ([0.108], BOUND, 0.105, True),  # another attack shows that the bound is tight
        ([0.112], BOUND, 0.105, False),
        ([0.114], BOUND, 0.114, False),
        ([0.0], NONE, 0.0, True),
        ([0.2, 0.2], NONE, 0.3, False),
        ([0.3, 0.25, 0.2], NONE, 0.3, False),
        ([0.3, 0.2, 0.21], NONE, 0.3, True),
        ([0.3, 0.2, 0.2], BOUND, 0.3, True),
        ([0.28, 0.28, 0.28], BOUND, 0.2, False),  # a stall behind a script
        ([0.28, 0.28, 0.28], BOUND, 0.28, False),  # a stall at a script's result
    ],
)
def test_when_it_is_enough(stages, bounds, best_other, enough):
    reason = reason_to_stop([*map(measured, stages)], bounds, lambda: measured(best_other))
    assert bool(reason) == enough


def test_a_coarse_measurement_is_not_called_close():
    coarse = Estimate(10, 0.33, 10 * 0.1**2)
    assert "too coarse" in reason_to_stop([coarse], EXACT, lambda: coarse)


@pytest.fixture
def tiny_stages(monkeypatch):
    module = "pseudomarket_env.training.learning.attacker"
    monkeypatch.setattr(f"{module}.STAGE_ENDS", (2048, 4096, 8192))
    monkeypatch.setattr(f"{module}._MOST_ROUNDS", 50_000)
    return {"hyperparameters": {"n_envs": 16, "batch_size": 256}, "episodes": 50}


def test_it_stops_at_once_where_there_is_nothing_to_gain(tiny_stages):
    report = attack("duel", overrides={"rounds": 10, "items": 2}, **tiny_stages)
    assert report.training.steps == 2048
    assert "stopped because it came close to the exact" in str([*report.text()])


def test_it_goes_through_its_stages_and_resumes_in_the_middle_of_one(tiny_stages, tmp_path):
    tasks = []

    def stop(task, done):
        tasks.append(task)
        if task == "Training, stage 2" and done > 0.4:
            signal.raise_signal(signal.SIGINT)

    options = tiny_stages | {
        "overrides": {"rounds": 20, "leak": 0.5},
        "out": tmp_path,
        "resume": True,
    }
    with pytest.raises(KeyboardInterrupt):
        attack("duel", **options, progress=stop)
    tasks.clear()
    training = attack("duel", **options, progress=lambda task, done: tasks.append(task)).training
    assert "Training" not in tasks
    assert training.steps == 8192
    assert "end of its last stage" in training.stopped_because
    assert training.kept_steps in (2048, 4096, 8192)
    steps = [point.steps for point in training.curve]
    assert steps == sorted(set(steps))
