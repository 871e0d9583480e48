"""Builds the stable-baselines3 learner."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from pseudomarket_env.agents.networks.torch_generators import DrawingFrom
from pseudomarket_env.training.learning.customising import NOTHING, Customised
from pseudomarket_env.training.learning.sb3.buffers import (
    MaskableTwoLambdaBuffer,
    SeededReplayBuffer,
    TwoLambdaBuffer,
)
from pseudomarket_env.training.learning.sb3.distributions import BarrierCategorical
from pseudomarket_env.training.learning.sb3.generators import Generators
from pseudomarket_env.training.learning.sb3.team_task import CENTRAL_POLICIES, CentralTeamTask
from pseudomarket_env.training.learning.sb3.two_cores import use_two_cores
from pseudomarket_env.training.learning.settings import Hyperparameters, OnPolicy

NOT_SAVED = [
    "rollout_buffer_class",
    "rollout_buffer_kwargs",
    "replay_buffer_class",
    "replay_buffer_kwargs",
]
"""Attributes that are left out of a .zip, so that it opens without this package's classes."""


class _SeededDQN(DQN):
    """DQN whose epsilon-greedy draws use its replay buffer's generator, not the global one."""

    def predict(self, observation: Any, *memory: Any, deterministic: bool = False) -> Any:
        if not deterministic and self.replay_buffer_kwargs["rng"].rand() < self.exploration_rate:
            return np.array([self.action_space.sample() for _ in observation]), None
        return self.policy.predict(observation)


_LEARNERS: dict[str, Callable[..., BaseAlgorithm]] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": _SeededDQN,
}
_OURS = {
    "n_envs",
    "width",
    "scatter",
    "barrier",
    "control_variate",
    "turn_steps",
    "latest_share",
    "nudge",
    "tailored",
    "rough_steps",
    "fine_steps",
}
"""The settings that stable-baselines3 does not know."""


def build_model(
    env: VecEnv, settings: Hyperparameters, generators: Generators, custom: Customised = NOTHING
) -> BaseAlgorithm:
    """Build a stable-baselines3 model with random weights, which draws from `generators`.

    The model is given no `seed`, because stable-baselines3 would then reseed the global generators,
    both now and whenever the model is loaded.
    """
    options = settings.model_dump(exclude=_OURS)
    if isinstance(settings, OnPolicy):
        buffer = MaskableTwoLambdaBuffer if settings.masked else TwoLambdaBuffer
        options["rollout_buffer_class"] = buffer
        options["rollout_buffer_kwargs"] = {
            "value_lambda": options.pop("value_lambda"),
            "rng": generators.numpy,
        }
    else:
        options["replay_buffer_class"] = SeededReplayBuffer
        options["replay_buffer_kwargs"] = {"rng": generators.numpy}
    network: dict[str, Any] = {
        "net_arch": [settings.width] * 2,
        "activation_fn": torch.nn.ReLU,
        "optimizer_class": torch.optim.Adam,
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }
    if "optimizer_class" in (given := custom.policy_kwargs or {}):
        del network["optimizer_kwargs"]  # These are Adam's.
    network |= copy.deepcopy(dict(given))
    learner = _LEARNERS[settings.algorithm]
    central = isinstance(getattr(env, "task", None), CentralTeamTask)
    kind = CENTRAL_POLICIES[settings.masked] if central else "MlpPolicy"
    with DrawingFrom(generators.torch):
        model = learner(kind, env, policy_kwargs=network, device="cpu", **options)
    if isinstance(settings, OnPolicy):
        # `use_two_cores` assumes the default network. It also delays the critic's values until a
        # rollout ends, so a user's callback would see NaN for them.
        if not custom.is_given:
            use_two_cores(model)
        policy: Any = model.policy
        if settings.barrier:
            policy.action_dist = BarrierCategorical(policy.action_dist.action_dim)
            policy.action_dist.generator = generators.torch
        else:
            policy.action_dist.sample = partial(_drawn, policy.action_dist.sample, generators.torch)
    return model


def _drawn(sample: Callable[[], torch.Tensor], generator: torch.Generator) -> torch.Tensor:
    with DrawingFrom(generator):
        return sample()
