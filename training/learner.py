"""Trains an attacker from random weights, and picks the checkpoint to keep."""

import copy
import io
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger, TensorBoardOutputFormat

from pseudomarket_env.agents.network import LearnedAttacker, Weights, one_thread
from pseudomarket_env.arrays import Floats
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.algorithm import build_model
from pseudomarket_env.training.estimates import Estimate
from pseudomarket_env.training.practice import PracticeVecEnv
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.report import CurvePoint, Training, interval
from pseudomarket_env.training.seeds import Purpose, stream
from pseudomarket_env.training.settings import Hyperparameters, OnPolicy
from pseudomarket_env.training.simulation import episode_ratios, episodes_for

_CHECKPOINTS = 20
_VALIDATION_ROUNDS = 1_000_000


@dataclass(frozen=True)
class Checkpoint:
    """The weights after `steps`, and the victim's ratio in each validation episode."""

    steps: int
    weights: Weights
    ratios: Floats


@dataclass(frozen=True)
class Trained:
    """An attacker, the record of its training, and the same weights as an SB3 .zip."""

    attacker: LearnedAttacker
    record: Training
    archive: bytes


def train_attacker(
    scenario: Scenario,
    victim: Policy,
    steps: int,
    settings: Hyperparameters,
    seed: int,
    logs: Path | None,
    progress: Progress,
) -> Trained:
    """Train for at least `steps` rounds in all. TensorBoard events go to `logs`."""
    env = PracticeVecEnv(scenario, settings.n_envs, victim)
    coach = _Coach(env, victim, steps, settings, seed, progress)
    writers: list[KVWriter] = [TensorBoardOutputFormat(str(logs))] if logs else []
    logger = Logger(None, writers)
    with one_thread():
        model = build_model(env, settings, int(stream(seed, Purpose.TRAINING).generate_state(1)[0]))
        model.set_logger(logger)
        try:
            # On-policy learners count rollouts here, and off-policy ones episodes.
            log_interval = 1 if isinstance(settings, OnPolicy) else settings.n_envs // 2
            model.learn(steps, callback=coach, log_interval=log_interval)
        finally:
            logger.close()

    kept = choose(coach.checkpoints)
    model.policy.load_state_dict(kept.weights)
    model.save(archive := io.BytesIO())
    curve = tuple(
        CurvePoint(point.steps, *interval(Estimate().including(point.ratios)))
        for point in coach.checkpoints
    )
    record = Training(
        algorithm=settings.algorithm,
        steps=model.num_timesteps,
        kept_steps=kept.steps,
        hyperparameters=settings.model_dump(),
        validation_episodes=len(kept.ratios),
        curve=curve,
    )
    attacker = LearnedAttacker(kept.weights, scenario, settings.masked)
    return Trained(attacker, record, archive.getvalue())


def choose(checkpoints: list[Checkpoint]) -> Checkpoint:
    """The latest checkpoint that is not clearly worse than the best, on the same episodes.

    Taking the lowest mean outright would often pick an early, weaker policy for its luck.
    """
    best = min(checkpoints, key=lambda point: point.ratios.mean())
    for point in reversed(checkpoints):
        excess = Estimate().including(point.ratios - best.ratios)
        if excess.mean <= excess.margin():
            return point
    return best


class _Coach(BaseCallback):
    """Scatters the markets, fades the exploration bonus, and scores checkpoints."""

    def __init__(
        self,
        env: PracticeVecEnv,
        victim: Policy,
        steps: int,
        settings: Hyperparameters,
        seed: int,
        progress: Progress,
    ) -> None:
        super().__init__()
        self.checkpoints: list[Checkpoint] = []
        self._env, self._scattered_at = env, -math.inf
        self._victim, self._steps = victim, steps
        self._settings, self._seed, self._progress = settings, seed, progress
        # A long episode is slow to validate on, so it is done less often.
        self._stride = steps / np.clip(100_000 // env.scenario.rounds, 1, _CHECKPOINTS)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        done = self.model.num_timesteps / self._steps
        self._progress("Training", done)
        # Between rollouts the learner has already bootstrapped, so the jump misleads no estimate.
        rounds = (self.model.num_timesteps - self._scattered_at) / self._env.num_envs
        self.model._last_obs = self._env.scatter(1 - (1 - self._settings.scatter) ** rounds)
        self._scattered_at = self.model.num_timesteps
        if isinstance(self._settings, OnPolicy):
            self.model.ent_coef = self._settings.ent_coef * (1 - done)  # type: ignore[attr-defined]
        if self.model.num_timesteps >= len(self.checkpoints) * self._stride:
            self._validate()

    def _on_training_end(self) -> None:
        self._validate()
        self.logger.dump(self.model.num_timesteps)
        self._progress("Training", 1.0)

    def _validate(self) -> None:
        scenario, weights = self._env.scenario, copy.deepcopy(self.model.policy.state_dict())
        batches = episode_ratios(
            scenario,
            self._victim,
            LearnedAttacker(weights, scenario, self._settings.masked),
            episodes_for(scenario, min(_VALIDATION_ROUNDS, self._steps // 8)),
            stream(self._seed, Purpose.VALIDATION),
        )
        ratios = np.concatenate(list(batches))
        self.checkpoints.append(Checkpoint(self.model.num_timesteps, weights, ratios))
        self.logger.record("validation/victim_ratio", float(ratios.mean()))
