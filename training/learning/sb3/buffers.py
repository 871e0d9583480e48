"""Rollout buffers that compute advantages and the critic's targets, and DQN's replay buffer."""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer, MaskableRolloutBufferSamples
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples, RolloutBufferSamples

from pseudomarket_env.arrays import Floats


class TwoLambdaBuffer(RolloutBuffer):
    """A rollout buffer with one GAE lambda for the advantages and another for the value targets.

    Advantages need a low lambda, or the effect of one bid is lost in the noise of later demands.
    The critic needs a high one, to carry the value of a credit back across hundreds of rounds.
    """

    contested_field: int | None = None
    """The index of the observation's field that says whether the victim can win the round.

    Both lambdas are 1 across rounds that the victim cannot win. Such a round adds no noise, and
    bootstrapping from the critic's error there would bias the choice of a booking.
    """

    late_values: Callable[[], torch.Tensor] | None = None
    """Returns the critic's values for a rollout that stored NaN for them. See `two_cores.py`."""

    _samples: Any = RolloutBufferSamples
    _sampled: tuple[str, ...] = (
        "observations",
        "actions",
        "values",
        "log_probs",
        "advantages",
        "returns",
    )

    def __init__(
        self,
        *args: Any,
        value_lambda: float,
        rng: np.random.RandomState | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._value_lambda, self._rng = value_lambda, rng or np.random.RandomState()

    def get(self, batch_size: int | None = None) -> Generator[Any, None, None]:
        """Yield the rollout in minibatches, shuffled with this buffer's own generator."""
        if not self.generator_ready:
            for name in self._sampled:
                setattr(self, name, self.swap_and_flatten(getattr(self, name)))
            self.generator_ready = True
        order = self._rng.permutation(self.buffer_size * self.n_envs)
        size = batch_size or len(order)
        for start in range(0, len(order), size):
            rows = order[start : start + size]
            # The library's own indexing and copying take twice as long.
            taken = (getattr(self, name).take(rows, axis=0) for name in self._sampled)
            observations, actions, *figures = map(torch.from_numpy, taken)
            yield self._samples(observations, actions, *(each.squeeze(1) for each in figures))

    def errors(self, last_values: torch.Tensor, dones: np.ndarray) -> Floats:
        """Return the critic's one-step TD errors, shaped (steps, environments)."""
        after = np.vstack([self.values[1:], last_values.numpy().reshape(1, -1)])
        errors: Floats = self.rewards + self._discounts(dones) * after - self.values
        return errors

    def _discounts(self, dones: np.ndarray) -> Floats:
        return self.gamma * (1.0 - np.vstack([self.episode_starts[1:], dones]).astype(np.float64))

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        if self.late_values and np.isnan(self.values[0, 0]):
            self.values = self.late_values().numpy().reshape(self.values.shape)
        # Both GAE sums are computed at once. The axes are (step, which lambda, environment).
        sums = self.errors(last_values, dones)[:, None].repeat(2, axis=1)
        lambdas = np.ones_like(sums) * [[self.gae_lambda], [self._value_lambda]]
        if self.contested_field is not None:
            quiet = self.observations[1:, None, :, self.contested_field] == 0
            lambdas[:-1] = np.where(quiet, 1.0, lambdas[:-1])
        carried = lambdas * self._discounts(dones)[:, None]
        for step in reversed(range(len(sums) - 1)):
            sums[step] += carried[step] * sums[step + 1]
        self.advantages = sums[:, 0].astype(np.float32)
        self.returns = (sums[:, 1] + self.values).astype(np.float32)


class MaskableTwoLambdaBuffer(TwoLambdaBuffer, MaskableRolloutBuffer):
    """A `TwoLambdaBuffer` that also stores action masks, for MaskablePPO."""

    _samples = MaskableRolloutBufferSamples
    _sampled = (*TwoLambdaBuffer._sampled, "action_masks")


class SeededReplayBuffer(ReplayBuffer):
    """A replay buffer that samples with its own generator.

    It ignores timeouts and `VecNormalize`, since neither occurs in these trainings.
    """

    def __init__(self, *args: Any, rng: np.random.RandomState, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._rng = rng

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        places = tuple(
            self._rng.randint(0, count, batch_size) for count in (self.size(), self.n_envs)
        )
        arrays = (self.observations, self.actions, self.next_observations, self.dones, self.rewards)
        rows = (array[places].reshape(batch_size, -1) for array in arrays)
        return ReplayBufferSamples(*map(self.to_torch, rows))
