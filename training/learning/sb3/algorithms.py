"""Builds the stable-baselines3 learner."""

from collections.abc import Callable

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from pseudomarket_env.training.learning.sb3.buffers import MaskableTwoLambdaBuffer, TwoLambdaBuffer
from pseudomarket_env.training.learning.sb3.distributions import BarrierCategorical
from pseudomarket_env.training.learning.settings import Hyperparameters, OnPolicy

_LEARNERS: dict[str, Callable[..., BaseAlgorithm]] = {
    "ppo": PPO,
    "maskable-ppo": MaskablePPO,
    "a2c": A2C,
    "dqn": DQN,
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


def build_model(env: VecEnv, settings: Hyperparameters) -> BaseAlgorithm:
    """A learner with random weights. It has no seed, with which loading it would reseed."""
    options = settings.model_dump(exclude=_OURS)
    if isinstance(settings, OnPolicy):
        buffer = MaskableTwoLambdaBuffer if settings.masked else TwoLambdaBuffer
        options["rollout_buffer_class"] = buffer
        options["rollout_buffer_kwargs"] = {"value_lambda": options.pop("value_lambda")}
    network = {
        "net_arch": [settings.width] * 2,
        "activation_fn": torch.nn.ReLU,
        "optimizer_class": torch.optim.Adam,
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }
    learner = _LEARNERS[settings.algorithm]
    model = learner("MlpPolicy", env, policy_kwargs=network, device="cpu", **options)
    if isinstance(settings, OnPolicy) and settings.barrier:
        model.policy.action_dist = BarrierCategorical(model.policy.action_dist.action_dim)  # type: ignore
    return model
