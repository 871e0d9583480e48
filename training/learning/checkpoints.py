"""The weights that are scored during training, and the record of a finished training."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from pseudomarket_env.agents.networks.actors import DiscreteActor, Weights
from pseudomarket_env.arrays import Floats
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.episodes import episodes_for
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.results.report import CurvePoint, Training

Playing = TypeVar("Playing")

FINALISTS = 5

_VALIDATION_ROUNDS = 1_000_000


@dataclass(frozen=True)
class Checkpoint:
    """The weights after `steps`, with a ratio for each validation episode or one exact ratio."""

    steps: int
    weights: Weights
    ratios: Floats


@dataclass(frozen=True)
class Trained(Generic[Playing]):
    """A policy ready to play, its actor, the record of its training, and an SB3 .zip of it."""

    policy: Playing
    actor: DiscreteActor
    record: Training
    archive: bytes


def validation_episodes(scenario: Scenario, steps: int) -> int:
    """Return how many episodes score each checkpoint of a training that lasts `steps`."""
    return episodes_for(scenario, min(_VALIDATION_ROUNDS, steps // 8))


def finalists(checkpoints: list[Checkpoint]) -> list[Checkpoint]:
    """Return the checkpoints with the lowest validation ratios, and the last checkpoint.

    Checkpoints with equal ratios in every episode are taken to be the same policy, and only the
    latest of them is considered.
    """
    alike = {point.ratios.tobytes(): point for point in checkpoints}
    best = sorted(alike.values(), key=lambda point: float(point.ratios.mean()))[:FINALISTS]
    return best if any(point is checkpoints[-1] for point in best) else [*best, checkpoints[-1]]


def record(learner: Learner, checkpoints: list[Checkpoint], kept: Checkpoint) -> Training:
    """Summarise a training for its report, with a point of the curve for each checkpoint.

    A checkpoint with a single ratio was scored by a solver, so its interval has no width.
    """

    def point(checkpoint: Checkpoint) -> CurvePoint:
        if len(checkpoint.ratios) == 1:
            return CurvePoint(checkpoint.steps, *[float(checkpoint.ratios[0])] * 3)
        return CurvePoint(checkpoint.steps, *Estimate().including(checkpoint.ratios).interval())

    return Training(
        algorithm=learner.settings.algorithm,
        steps=learner.steps,
        kept_steps=kept.steps,
        hyperparameters=learner.settings.model_dump(
            exclude={"width"} if learner.ignores_width else None
        ),
        validation_episodes=len(kept.ratios) * (len(kept.ratios) > 1),
        curve=tuple(map(point, checkpoints)),
        stopped_because="the callback asked it to" if learner.stopped else None,
    )
