"""The action distribution used in training, which has a log-barrier exploration bonus."""

from typing import Any, Self

import torch
from stable_baselines3.common.distributions import CategoricalDistribution

_RULED_OUT = -1e8


class BarrierCategorical(CategoricalDistribution):
    """A categorical distribution whose `entropy` is the allowed actions' mean log-probability.

    Until the critic has learned the value of a credit, bidding looks free, and the probability of
    passing falls almost to 0. The entropy's gradient vanishes with an action's probability, so it
    could not bring that action back. The gradient of this log barrier does not vanish.

    The class works with and without action masks. It normalises the logits once, whereas
    sb3-contrib normalises and validates them three times, which takes a fifth of a training.
    """

    weights = torch.ones(1)
    """The weight of each action in the mean log-probability."""
    generator: torch.Generator | None = None
    rows_per_draw = 1
    """How many consecutive rows sample their actions with the same random number."""

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        self._scores = action_logits
        self._masks: torch.Tensor | None = None
        self._normalised: torch.Tensor | None = None
        return self

    def apply_masking(self, masks: Any) -> None:
        if masks is not None:
            self._masks = torch.as_tensor(masks, dtype=torch.bool).reshape(self._scores.shape)
            self._scores, self._normalised = self._scores.where(self._masks, _RULED_OUT), None

    def _log_chances(self) -> torch.Tensor:
        if self._normalised is None:
            self._normalised = self._scores.log_softmax(dim=1)
        return self._normalised

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        return self._log_chances().gather(1, actions.long().reshape(-1, 1)).flatten()

    def entropy(self) -> torch.Tensor:
        weights = self.weights.expand_as(self._scores)
        weights = weights if self._masks is None else weights * self._masks
        return (self._log_chances() * weights).sum(dim=1) / weights.sum(dim=1)

    def sample(self) -> torch.Tensor:
        # Sampling inverts the cumulative distribution, so that rows can share a uniform draw.
        sums = self._log_chances().exp().cumsum(dim=1)
        draws = torch.rand(-(-len(sums) // self.rows_per_draw), 1, generator=self.generator)
        if self.rows_per_draw > 1:
            draws = draws.repeat_interleave(self.rows_per_draw, dim=0)[: len(sums)]
        return (sums < (1 - draws) * sums[:, -1:]).sum(dim=1)

    def mode(self) -> torch.Tensor:
        return self._scores.argmax(dim=1)
