"""Trains an attacker against a fixed victim."""

import numpy as np

from pseudomarket_env.agents.learned import LearnedAttacker
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.tasks import AttackTask
from pseudomarket_env.training.checkpoints import (
    Checkpoint,
    Trained,
    checkpoint_steps,
    lowest,
    record,
    validation_episodes,
)
from pseudomarket_env.training.learner import Learner, training_log
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.run_folder import RunFolder
from pseudomarket_env.training.seeds import Purpose, stream
from pseudomarket_env.training.settings import Hyperparameters
from pseudomarket_env.training.simulation import episode_ratios


def train_attacker(
    scenario: Scenario,
    victim: Policy,
    steps: int,
    settings: Hyperparameters,
    seed: int,
    folder: RunFolder | None,
    progress: Progress,
) -> Trained:
    """Train for at least `steps` rounds in all.

    The attacker that results takes its likeliest action: against a fixed victim, mixing gains
    nothing.
    """
    task, episodes = (
        AttackTask(scenario, settings.n_envs, victim),
        validation_episodes(scenario, steps),
    )
    checkpoints: list[Checkpoint] = []
    with training_log(folder) as logger:
        learner = Learner(task, settings, steps, stream(seed, Purpose.TRAINING), logger)
        for goal in checkpoint_steps(scenario, steps):
            if checkpoints and goal <= learner.steps:
                continue
            learner.train_until(goal, lambda: progress("Training", learner.steps / steps))
            attacker = LearnedAttacker(learner.chooser(greedy=True), scenario)
            batches = episode_ratios(
                scenario, victim, attacker, episodes, stream(seed, Purpose.VALIDATION)
            )
            ratios = np.concatenate(list(batches))
            checkpoints.append(Checkpoint(learner.steps, learner.weights(), ratios))
            logger.record("validation/victim_ratio", float(ratios.mean()))
            logger.dump(learner.steps)
    progress("Training", 1.0)
    kept = lowest(checkpoints)
    attacker = LearnedAttacker(learner.chooser(kept.weights, greedy=True), scenario)
    return Trained(attacker, record(learner, checkpoints, kept), learner.archive(kept.weights))
