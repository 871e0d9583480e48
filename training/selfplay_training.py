"""Trains one policy that plays every seat, each for her own utility."""

from functools import partial

import numpy as np

from pseudomarket_env.agents.learned import LearnedBidder
from pseudomarket_env.agents.network import Chooser
from pseudomarket_env.ideal import ideal_plan
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.tasks import all_seats_task
from pseudomarket_env.training.checkpoints import (
    Checkpoint,
    checkpoint_steps,
    record,
    validation_episodes,
)
from pseudomarket_env.training.learner import Learner, training_log
from pseudomarket_env.training.outcomes import episode_totals
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.report import Training
from pseudomarket_env.training.run_folder import RunFolder
from pseudomarket_env.training.seeds import Purpose, stream
from pseudomarket_env.training.settings import SelfPlaySettings

_CHECKPOINTS = 10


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
    seats = range(len(scenario.seats))
    task = all_seats_task(scenario, -(-settings.n_envs // len(seats)), "discrete")
    ideal = sum(ideal_plan(scenario, seat).utility for seat in seats) * scenario.rounds
    episodes = validation_episodes(scenario, steps // (2 * len(seats)))
    checkpoints: list[Checkpoint] = []
    with training_log(folder) as logger:
        learner = Learner(task, settings, steps, stream(seed, Purpose.TRAINING), logger)
        for goal in checkpoint_steps(scenario, steps, _CHECKPOINTS):
            if checkpoints and goal <= learner.steps:
                continue
            learner.train_until(goal, lambda: progress("Training", learner.steps / steps))
            make = partial(LearnedBidder, learner.chooser(), scenario)
            batches = episode_totals(scenario, make, episodes, stream(seed, Purpose.VALIDATION))
            ratios = np.concatenate([batch.utility.sum(axis=1) / ideal for batch in batches])
            checkpoints.append(Checkpoint(learner.steps, learner.weights(), ratios))
            logger.record("validation/welfare_ratio", float(ratios.mean()))
            logger.dump(learner.steps)
    progress("Training", 1.0)
    last = checkpoints[-1]
    return learner.chooser(), record(learner, checkpoints, last), learner.archive(last.weights)
