"""A stable-baselines3 model that trains over many calls to `learn`, on one schedule."""

import copy
import io
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import ConstantSchedule

from pseudomarket_env.agents.networks.actors import (
    DiscreteActor,
    Perceptron,
    Weights,
    frozen_copy,
    one_thread,
)
from pseudomarket_env.agents.networks.sb3_actors import sb3_actor
from pseudomarket_env.agents.networks.torch_generators import DrawingFrom
from pseudomarket_env.envs.tasks import Task
from pseudomarket_env.global_generators import borrowed_globals
from pseudomarket_env.training.learning.customising import NOTHING, Customised
from pseudomarket_env.training.learning.sb3.algorithms import NOT_SAVED, build_model
from pseudomarket_env.training.learning.sb3.callbacks import BeforeRollout, UsersCallback
from pseudomarket_env.training.learning.sb3.control_variate import (
    AttackerControlVariate,
    DefenderControlVariate,
)
from pseudomarket_env.training.learning.sb3.defence_task import DefenceTask
from pseudomarket_env.training.learning.sb3.distributions import BarrierCategorical
from pseudomarket_env.training.learning.sb3.generators import Generators
from pseudomarket_env.training.learning.sb3.tailoring import can_be_tailored, tailor
from pseudomarket_env.training.learning.sb3.team_task import CentralTeamTask
from pseudomarket_env.training.learning.sb3.training_env import TrainingVecEnv
from pseudomarket_env.training.learning.settings import (
    DQNSettings,
    Hyperparameters,
    OnPolicy,
    PPOSettings,
)


class Learner:
    """A model with its training markets, which starts from random weights.

    The learning rate and the exploration bonus fall linearly to 0 between the steps `start` and
    `total`. A caller that trains in stages moves those two attributes. The learner does not depend
    on the state of any global random generator.

    Args:
        task: The markets, seen from the learner's side.
        settings: The algorithm and its hyperparameters.
        total: The step at which the schedules end.
        seed: The seed of the weights, the exploration and the episodes.
        generators: The random generators of another learner, if the two take turns. None makes new
            ones.
        custom: The user's callback and network options.
    """

    def __init__(
        self,
        task: Task,
        settings: Hyperparameters,
        total: int,
        seed: np.random.SeedSequence,
        generators: Generators | None = None,
        custom: Customised = NOTHING,
    ) -> None:
        self.generators = generators or Generators()
        self.settings, self.start, self.total, self._seed = settings, 0, total, seed
        self._env, self._scattered_at = TrainingVecEnv(task), -math.inf
        self._reseed(seed)
        with one_thread():
            self.model = build_model(self._env, settings, self.generators, custom)
        self.ignores_width = "net_arch" in (custom.policy_kwargs or {})
        self._users_network = _only_acting(self.model.policy) if custom.policy_kwargs else None
        tailored = isinstance(settings, PPOSettings) and settings.tailored
        if tailored and not can_be_tailored(self.model):
            tailored, self.settings = False, settings.model_copy(update={"tailored": False})
        if tailored:
            with DrawingFrom(self.generators.torch):
                tailor(self.model, task)
        self.model.set_logger(Logger(None, []))
        self._callbacks: list[BaseCallback] = []
        wanted = isinstance(settings, OnPolicy) and settings.control_variate
        if wanted and task.attacks and not task.scenario.replay:
            self._callbacks.append(AttackerControlVariate(task.game, task.width))
        if wanted and isinstance(task, DefenceTask) and tailored and task.independent:
            self._callbacks.append(DefenderControlVariate(task.game))
        self._users_callback = UsersCallback(custom.callback or [])
        if custom.callback:
            self._callbacks.append(self._users_callback)
        distribution = getattr(self.model.policy, "action_dist", None)
        if task.attacks and isinstance(distribution, BarrierCategorical):
            # Blocking several items takes several bids at once, which rivals who explore
            # independently would seldom try. So in training, a market's rivals sample with the same
            # random number. The trained team is deterministic, and needs no such link.
            distribution.rows_per_draw = task.width

    def _reseed(self, sequence: np.random.SeedSequence) -> None:
        seed = int(sequence.generate_state(1)[0])
        self.generators.seed(seed)
        self._env.action_space.seed(seed)
        self._env.seed(seed)

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    @property
    def stopped(self) -> bool:
        """Whether the user's callback has ended the training."""
        return self._users_callback.stopped

    def finish(self) -> None:
        """Tell the user's callback that the training is over."""
        self._users_callback.finish()

    def train_until(self, steps: float, advance: Callable[[], None] = lambda: None) -> None:
        """Train in whole rollouts until at least `steps`, calling `advance` before each."""

        def prepare() -> None:
            advance()
            self._prepare_rollout()

        # The logging interval counts rollouts for on-policy learners, and episodes for DQN.
        interval = 1 if isinstance(self.settings, OnPolicy) else self.settings.n_envs // 2
        if (more := math.ceil(steps) - self.steps) > 0 and not self.stopped:
            callbacks = [BeforeRollout(prepare), *self._callbacks]
            self._users_callback.planned_steps = self.total
            with one_thread(), self._for_users_layers():
                self.model.learn(more, callbacks, interval, reset_num_timesteps=False)

    def _for_users_layers(self) -> AbstractContextManager[None]:
        """Seed the global generators for a user's layers, such as dropout, which draw on them."""
        if self._users_network is None:
            return nullcontext()
        return borrowed_globals((int(self._seed.generate_state(1)[0]) + self.steps) % 2**32)

    def _prepare_rollout(self) -> None:
        """Perturb the training markets, and set the scheduled hyperparameters."""
        model, settings = self.model, self.settings.after(self.steps)
        done = min(1, (self.steps - self.start) / (self.total - self.start))
        # Markets are moved only between rollouts. The last rollout has been bootstrapped by then,
        # so no return or advantage spans the jump.
        rounds = (self.steps - self._scattered_at) / self._env.num_envs
        self._scattered_at = self.steps
        if settings.nudge and rounds < math.inf:
            self._env.nudge(settings.nudge * math.sqrt(rounds))
        if settings.scatter:
            self._env.scatter(1 - (1 - settings.scatter) ** rounds)
        if settings.nudge or settings.scatter:
            # Otherwise the model would act on its observations from before the move.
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
        """Return the weights, the optimiser's state and the counters, but no replay buffer."""
        return {
            "policy": self.model.policy.state_dict(),
            "optimizer": self.model.policy.optimizer.state_dict(),
            "steps": self.steps,
            "updates": self.model._n_updates,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from `state`, with a new seed so that earlier episodes are not repeated."""
        model = self.model
        model.policy.load_state_dict(state["policy"])
        model.policy.optimizer.load_state_dict(state["optimizer"])
        model.num_timesteps, model._n_updates = state["steps"], state["updates"]
        if self.steps:
            later = np.random.SeedSequence([*self._seed.generate_state(2).tolist(), self.steps])
            self._reseed(later)
        if isinstance(model, DQN):
            # The replay buffer was not saved, so it is refilled before learning goes on.
            model.learning_starts += self.steps

    def weights(self) -> Weights:
        """Return a copy of the policy's weights."""
        return copy.deepcopy(self.model.policy.state_dict())

    def actor(self, weights: Weights | None = None, greedy: bool = False) -> DiscreteActor:
        """Return a frozen copy of the policy, with `weights` or else its present ones."""
        weights = weights or self.model.policy.state_dict()
        if self._users_network is None:
            return DiscreteActor(Perceptron(weights), self.settings.masked, greedy)
        (network := frozen_copy(self._users_network)).load_state_dict(weights)
        actor = sb3_actor(network, 0.0, greedy)
        assert isinstance(actor, DiscreteActor)
        return actor

    def archive(self, weights: Weights) -> bytes:
        """Load `weights` into the model, and return it as a .zip that names no class of ours."""
        self.model.policy.load_state_dict(weights)
        saved, task = copy.copy(self.model), self._env.task
        if isinstance(task, CentralTeamTask):  # The file has a plain policy, for one rival's half.
            saved.policy_class = saved.policy_aliases["MlpPolicy"]
            saved.observation_space, saved._last_obs = task.actors_space, None
        saved.save(file := io.BytesIO(), NOT_SAVED)
        return file.getvalue()


def _only_acting(policy: Any) -> Any:
    """Copy a new policy for playing, with the standard action distribution in place of ours."""
    network = frozen_copy(policy)
    if hasattr(network, "action_dist"):
        network.action_dist = CategoricalDistribution(network.action_dist.action_dim)
    return network
