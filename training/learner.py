"""A stable-baselines3 model that trains in stretches, on schedules that span them all."""

import copy
import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import ConstantSchedule

from pseudomarket_env.agents.network import Chooser, Weights, action_layers, one_thread
from pseudomarket_env.tasks import Task
from pseudomarket_env.training.algorithm import build_model
from pseudomarket_env.training.practice import PracticeVecEnv
from pseudomarket_env.training.run_folder import RunFolder
from pseudomarket_env.training.settings import DQNSettings, Hyperparameters, OnPolicy


@contextmanager
def training_log(folder: RunFolder | None) -> Iterator[Logger]:
    """Writes TensorBoard events into the run folder, if there is one."""
    writers: list[KVWriter] = []
    if folder:
        writers.append(TensorBoardOutputFormat(str(folder.path / "tensorboard")))
    logger = Logger(None, writers)
    try:
        yield logger
    finally:
        logger.close()


class Learner:
    """Starts from random weights. Its learning rate and exploration fade over `total` steps."""

    def __init__(
        self,
        task: Task,
        settings: Hyperparameters,
        total: int,
        seed: np.random.SeedSequence,
        logger: Logger,
    ) -> None:
        self.settings, self.total = settings, total
        self._env, self._scattered_at = PracticeVecEnv(task), -math.inf
        with one_thread():
            self.model = build_model(self._env, settings, int(seed.generate_state(1)[0]))
        self.model.set_logger(logger)

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def train_until(self, steps: float, advance: Callable[[], None] = lambda: None) -> None:
        """Go on to at least `steps`, in whole rollouts. `advance` is called before each."""

        def prepare() -> None:
            advance()
            self._prepare_rollout()

        # On-policy learners count rollouts here, and off-policy ones episodes.
        interval = 1 if isinstance(self.settings, OnPolicy) else self.settings.n_envs // 2
        if (more := math.ceil(steps) - self.steps) > 0:
            with one_thread():
                self.model.learn(more, _BeforeRollout(prepare), interval, reset_num_timesteps=False)

    def _prepare_rollout(self) -> None:
        model, settings, done = self.model, self.settings, min(1, self.steps / self.total)
        # Between rollouts the learner has already bootstrapped, so the jump misleads no estimate.
        if settings.scatter:
            rounds = (self.steps - self._scattered_at) / self._env.num_envs
            model._last_obs = self._env.scatter(1 - (1 - settings.scatter) ** rounds)
            self._scattered_at = self.steps
        model.lr_schedule = ConstantSchedule(settings.learning_rate * (1 - done))
        if isinstance(settings, OnPolicy):
            model.ent_coef = settings.ent_coef * (1 - done)  # type: ignore[attr-defined]
        if isinstance(settings, DQNSettings) and isinstance(model, DQN):
            ends = [settings.exploration_initial_eps, settings.exploration_final_eps]
            rate = np.interp(done, [0, settings.exploration_fraction], ends)
            model.exploration_schedule = ConstantSchedule(float(rate))

    def weights(self) -> Weights:
        """A copy of the policy's weights."""
        return copy.deepcopy(self.model.policy.state_dict())

    def chooser(self, weights: Weights | None = None, greedy: bool = False) -> Chooser:
        """The policy frozen, as it is now or with `weights`."""
        layers = action_layers(weights or self.model.policy.state_dict())
        return Chooser(layers, self.settings.masked, greedy)

    def archive(self, weights: Weights) -> bytes:
        """The model with `weights`, as a stable-baselines3 .zip."""
        self.model.policy.load_state_dict(weights)
        self.model.save(file := io.BytesIO())
        return file.getvalue()


class _BeforeRollout(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._call()
