"""Trains one policy that plays every seat, each for her own utility."""

from functools import partial

import numpy as np

from pseudomarket_env.agents.learned import LearnedBidder
from pseudomarket_env.agents.network import Chooser
from pseudomarket_env.arrays import Floats
from pseudomarket_env.ideal import ideal_plan
from pseudomarket_env.replay import in_period
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.tasks import all_seats_task
from pseudomarket_env.training.checkpoints import (
    record,
    validation_episodes,
)
from pseudomarket_env.training.course import Course, Tick, follow
from pseudomarket_env.training.learner import Learner
from pseudomarket_env.training.outcomes import episode_totals
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.report import Training
from pseudomarket_env.training.run_folder import RunFolder
from pseudomarket_env.training.seeds import Purpose, stream
from pseudomarket_env.training.settings import SelfPlaySettings


class _SelfPlay(Course):
    metric = "validation/welfare_ratio"

    def __init__(
        self, scenario: Scenario, steps: int, settings: SelfPlaySettings, seed: int
    ) -> None:
        self.scenario, self._seed = scenario, seed
        task = all_seats_task(scenario, -(-settings.n_envs // len(scenario.seats)), "discrete")
        self.learner = Learner(task, settings, steps, stream(seed, Purpose.TRAINING))

    def score(self, tick: Tick) -> Floats:
        scenario, seats = self.scenario, len(self.scenario.seats)
        ideal = sum(ideal_plan(scenario, seat).utility for seat in range(seats)) * scenario.rounds
        batches = episode_totals(
            scenario,
            partial(LearnedBidder, self.learner.chooser(), scenario),
            validation_episodes(scenario, self.learner.total // (2 * seats)),
            stream(self._seed, Purpose.VALIDATION),
            tick,
        )
        return np.concatenate([batch.utility.sum(axis=1) / ideal for batch in batches])


def train_shared(
    scenario: Scenario,
    steps: int,
    settings: SelfPlaySettings,
    seed: int,
    folder: RunFolder | None,
    progress: Progress,
) -> tuple[Chooser, Training, bytes]:
    """Train for at least `steps` bids in all. Returns the last policy, its record and its .zip.

    The curve shows welfare over the sum of the ideal utilities. Nobody is paid for welfare, so it
    picks no checkpoint.
    """
    course = _SelfPlay(in_period(scenario, "training"), steps, settings, seed)
    checkpoints = follow(course, folder, progress)
    learner, last = course.learner, checkpoints[-1]
    return learner.chooser(), record(learner, checkpoints, last), learner.archive(last.weights)
