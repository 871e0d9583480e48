"""A stable-baselines3 model that trains in stretches, on schedules that span them all."""

import copy
import io
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import ConstantSchedule

from pseudomarket_env.agents.networks.actors import (
    DiscreteActor,
    Perceptron,
    Weights,
    one_thread,
)
from pseudomarket_env.agents.networks.torch_generators import DrawingFrom
from pseudomarket_env.envs.tasks import AttackTask, Task
from pseudomarket_env.training.learning.sb3.algorithms import NOT_SAVED, build_model
from pseudomarket_env.training.learning.sb3.control_variate import (
    AttackerControlVariate,
    DefenderControlVariate,
)
from pseudomarket_env.training.learning.sb3.defence_task import DefenceTask
from pseudomarket_env.training.learning.sb3.generators import Generators
from pseudomarket_env.training.learning.sb3.tailoring import tailor
from pseudomarket_env.training.learning.sb3.training_env import TrainingVecEnv
from pseudomarket_env.training.learning.settings import (
    DQNSettings,
    Hyperparameters,
    OnPolicy,
    PPOSettings,
)


class Learner:
    """Starts from random weights. Its learning rate and exploration fade from `start` to `total`.

    It draws from no global generator. Learners that take turns may share their `generators`.
    """

    def __init__(
        self,
        task: Task,
        settings: Hyperparameters,
        total: int,
        seed: np.random.SeedSequence,
        generators: Generators | None = None,
    ) -> None:
        self.generators = generators or Generators()
        self.settings, self.start, self.total, self._seed = settings, 0, total, seed
        self._env, self._scattered_at = TrainingVecEnv(task), -math.inf
        self._reseed(seed)
        with one_thread():
            self.model = build_model(self._env, settings, self.generators)
        tailored = isinstance(settings, PPOSettings) and settings.tailored
        if tailored:
            with DrawingFrom(self.generators.torch):
                tailor(self.model, task)
        self.model.set_logger(Logger(None, []))
        self._callbacks: list[BaseCallback] = []
        wanted = isinstance(settings, OnPolicy) and settings.control_variate
        if wanted and isinstance(task, AttackTask) and not task.scenario.replay:
            self._callbacks.append(AttackerControlVariate(task.game))
        if wanted and isinstance(task, DefenceTask) and tailored and task.independent:
            self._callbacks.append(DefenderControlVariate(task.game))

    def _reseed(self, sequence: np.random.SeedSequence) -> None:
        seed = int(sequence.generate_state(1)[0])
        self.generators.seed(seed)
        self._env.action_space.seed(seed)
        self._env.seed(seed)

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
            callbacks = [_BeforeRollout(prepare), *self._callbacks]
            with one_thread():
                self.model.learn(more, callbacks, interval, reset_num_timesteps=False)

    def _prepare_rollout(self) -> None:
        model, settings = self.model, self.settings.after(self.steps)
        done = min(1, (self.steps - self.start) / (self.total - self.start))
        # Between rollouts the learner has already bootstrapped, so the jump misleads no estimate.
        rounds = (self.steps - self._scattered_at) / self._env.num_envs
        self._scattered_at = self.steps
        if settings.nudge and rounds < math.inf:
            self._env.nudge(settings.nudge * math.sqrt(rounds))
        if settings.scatter:
            self._env.scatter(1 - (1 - settings.scatter) ** rounds)
        if settings.nudge or settings.scatter:
            model._last_obs = self._env.task.observe()
        fading = 1 - done
        model.lr_schedule = ConstantSchedule(settings.learning_rate * fading)
        if isinstance(settings, OnPolicy) and isinstance(model, OnPolicyAlgorithm):
            model.ent_coef = settings.ent_coef * fading
            model.rollout_buffer.gae_lambda = settings.gae_lambda
        if isinstance(settings, DQNSettings) and isinstance(model, DQN):
            ends = [settings.exploration_initial_eps, settings.exploration_final_eps]
            rate = np.interp(done, [0, settings.exploration_fraction], ends)
            model.exploration_schedule = ConstantSchedule(float(rate))

    def state(self) -> dict[str, Any]:
        """The weights, the optimiser and the counts. DQN's replay buffer is not kept."""
        return {
            "policy": self.model.policy.state_dict(),
            "optimizer": self.model.policy.optimizer.state_dict(),
            "steps": self.steps,
            "updates": self.model._n_updates,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`, in new episodes."""
        model = self.model
        model.policy.load_state_dict(state["policy"])
        model.policy.optimizer.load_state_dict(state["optimizer"])
        model.num_timesteps, model._n_updates = state["steps"], state["updates"]
        if self.steps:
            later = np.random.SeedSequence([*self._seed.generate_state(2).tolist(), self.steps])
            self._reseed(later)
        if isinstance(model, DQN):
            model.learning_starts += self.steps

    def weights(self) -> Weights:
        """A copy of the policy's weights."""
        return copy.deepcopy(self.model.policy.state_dict())

    def actor(self, weights: Weights | None = None, greedy: bool = False) -> DiscreteActor:
        """The policy frozen, as it is now or with `weights`."""
        layers = Perceptron(weights or self.model.policy.state_dict())
        return DiscreteActor(layers, self.settings.masked, greedy)

    def archive(self, weights: Weights) -> bytes:
        """The model with `weights`, as a stable-baselines3 .zip that names no class of ours."""
        self.model.policy.load_state_dict(weights)
        self.model.save(file := io.BytesIO(), NOT_SAVED)
        return file.getvalue()


class _BeforeRollout(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._call()
