"""Builds the stable-baselines3 learner."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from pseudomarket_env.training.settings import Hyperparameters


class TwoLambdaBuffer(RolloutBuffer):
    """Gives the critic's targets a lambda of their own.

    Whether one bid paid off is lost in the noise of later demands unless lambda is low, but the
    critic needs a high one to carry the worth of a credit back across hundreds of rounds.
    """

    def __init__(self, *args: Any, value_lambda: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._lambdas = (value_lambda, self.gae_lambda)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        targets = []
        for self.gae_lambda in self._lambdas:  # noqa: B020
            super().compute_returns_and_advantage(last_values, dones)
            targets.append(self.returns)
        self.returns = targets[0]


def build_model(env: VecEnv, settings: Hyperparameters, seed: int) -> PPO:
    """A learner with random weights."""
    return PPO(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(settings.learning_rate, 0, 1),
        n_steps=settings.n_steps,
        batch_size=settings.batch_size,
        n_epochs=settings.n_epochs,
        # Credits have no use after the last round, and with a discount overpaying looks free.
        gamma=1.0,
        gae_lambda=settings.gae_lambda,
        ent_coef=settings.ent_coef,
        rollout_buffer_class=TwoLambdaBuffer,
        rollout_buffer_kwargs={"value_lambda": settings.value_lambda},
        policy_kwargs={
            "net_arch": [settings.width] * 2,
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        },
        seed=seed,
        device="cpu",
    )
