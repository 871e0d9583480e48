"""Builds the stable-baselines3 learner."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from sb3_contrib.common.maskable.distributions import MaskableCategoricalDistribution
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.vec_env import VecEnv

from pseudomarket_env.training.learning.settings import Hyperparameters, OnPolicy


class TwoLambdaBuffer(RolloutBuffer):
    """Gives the critic's targets a lambda of their own.

    Whether one bid paid off is lost in the noise of later demands unless lambda is low, but the
    critic needs a high one to carry the worth of a credit back across hundreds of rounds.
    """

    def __init__(self, *args: Any, value_lambda: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._value_lambda = value_lambda

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        targets = []
        for self.gae_lambda in (self._value_lambda, self.gae_lambda):  # noqa: B020
            super().compute_returns_and_advantage(last_values, dones)
            targets.append(self.returns)
        self.returns = targets[0]


class MaskableTwoLambdaBuffer(TwoLambdaBuffer, MaskableRolloutBuffer):
    """The same, keeping action masks."""


class BarrierCategorical(CategoricalDistribution):
    """Offers the mean log-probability of the actions as the exploration bonus, in entropy's place.

    Before the critic knows what a credit is worth, bidding looks free and passing all but dies out.
    Entropy's gradient vanishes with an action's probability. This one's does not, so it can return.
    """

    def entropy(self) -> torch.Tensor:
        return self.distribution.logits.mean(dim=-1)


class MaskableBarrierCategorical(MaskableCategoricalDistribution):
    """The same, over the actions that the mask allows."""

    def entropy(self) -> torch.Tensor:
        assert self.distribution is not None
        assert self.distribution.masks is not None
        logits, masks = self.distribution.logits, self.distribution.masks
        return logits.where(masks, 0).sum(dim=-1) / masks.sum(dim=-1)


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
    "late_gae_lambda",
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
        barrier = MaskableBarrierCategorical if settings.masked else BarrierCategorical
        model.policy.action_dist = barrier(model.policy.action_dist.action_dim)  # type: ignore
    return model
