"""How a learner's scores become its actions, with an exploration bonus of our own."""

from typing import Any, Self

import torch
from stable_baselines3.common.distributions import CategoricalDistribution

_RULED_OUT = -1e8


class BarrierCategorical(CategoricalDistribution):
    """Offers the allowed actions' mean log-probability as the bonus, in entropy's place.

    Before the critic knows what a credit is worth, bidding looks free and passing all but dies out.
    Entropy's gradient vanishes with an action's probability. This one's does not, so it can return.

    It serves with masks and without. It normalises the scores once, where sb3-contrib's does so
    three times and checks them each time, which takes a fifth of a training.
    """

    weights = torch.ones(1)
    """Of the actions, in that mean."""
    generator: torch.Generator | None = None
    rows_per_draw = 1
    """So many rows in a row share the random number from which their actions are drawn."""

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
        sums = self._log_chances().exp().cumsum(dim=1)
        draws = torch.rand(-(-len(sums) // self.rows_per_draw), 1, generator=self.generator)
        if self.rows_per_draw > 1:
            draws = draws.repeat_interleave(self.rows_per_draw, dim=0)[: len(sums)]
        return (sums < (1 - draws) * sums[:, -1:]).sum(dim=1)

    def mode(self) -> torch.Tensor:
        return self._scores.argmax(dim=1)
