"""Draws actions from probabilities, and makes a policy of an object that only states them."""

from typing import Any

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Ints, Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.policy import Bids, StatesProbabilities
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.model import Scenario

_SUM_TOLERANCE = 1e-4
"""How far a row of stated probabilities may be from summing to 1."""


def draw(weights: Floats, rng: np.random.Generator) -> Ints:
    """Draw a column for each row of `weights`, with probabilities in proportion to that row."""
    return _draw(weights, rng.random(len(weights)))


@compiled
def _draw(weights: Floats, uniforms: Floats) -> Ints:
    """Invert each row's cumulative weights. `weights` is by (row, column), `uniforms` by row."""
    choices = np.zeros(len(weights), dtype=np.int64)
    for row in range(len(weights)):
        left = uniforms[row] * weights[row].sum()
        for column in range(weights.shape[1]):
            if weights[row, column] > 0:
                # If rounding keeps `left` from falling below 0, the last column with any weight is
                # chosen, and never one with none.
                choices[row] = column
                left -= weights[row, column]
                if left < 0:
                    break
    return choices


def softmax(scores: Observations, masks: Flags | None, greedy: bool) -> Floats:
    """Return by (row, action) the probabilities of float32 logits, among the allowed actions."""
    chances = np.zeros(scores.shape)
    if not _softmax(
        scores, np.ones(scores.shape, np.bool_) if masks is None else masks, greedy, chances
    ):
        raise InputError("the network's logits hold NaN, or leave no action a chance.")
    return chances


@compiled
def _softmax(scores: Observations, masks: Flags, greedy: bool, out: Floats) -> bool:
    """Write the softmax over the allowed actions into `out`, which must come in as zeros.

    All three arrays are by (row, action). With `greedy`, the first of the best actions gets
    probability 1.

    Returns:
        False if a score is NaN, or if some row's best allowed score is not finite.
    """
    defined = True
    for row in range(len(scores)):
        top, best, total = -np.inf, 0, 0.0
        for action in range(scores.shape[1]):
            defined &= not np.isnan(scores[row, action])
            if masks[row, action] and scores[row, action] > top:
                top, best = np.float64(scores[row, action]), action
        defined &= np.isfinite(top)
        if greedy:
            out[row, best] = 1.0
            continue
        for action in range(scores.shape[1]):
            if masks[row, action]:
                out[row, action] = np.exp(scores[row, action] - top)
                total += out[row, action]
        for action in range(scores.shape[1]):
            out[row, action] *= 1 / total
    return defined


def stated(policy: StatesProbabilities, observations: Observations, actions: int) -> Floats:
    """Return the policy's probabilities by (observation, action), after checking them.

    Raises:
        InputError: If there is not a column for each of the `actions`, or a row is not a
            probability distribution.
    """
    chances = np.ascontiguousarray(policy.probabilities(observations), dtype=np.float64)
    if chances.shape != (len(observations), actions):
        raise InputError(
            f"probabilities() gave the shape {chances.shape}, and this scenario needs "
            f"(batch, {actions}): one column for each discrete action."
        )
    if not _are_chances(chances):
        raise InputError("probabilities() must give rows that sum to 1, with nothing negative.")
    return chances


@compiled
def _are_chances(rows: Floats) -> bool:
    """Return whether each row sums to 1 and has no negative entry or NaN."""
    good = True
    for row in range(len(rows)):
        total = 0.0
        for column in range(rows.shape[1]):
            total += rows[row, column]
            good &= rows[row, column] >= 0
        good &= abs(total - 1) < _SUM_TOLERANCE
    return good


class DrawingBidder:
    """A policy that draws its bids from `source`, an object with `probabilities` but no `bid`."""

    thread_safe = False

    def __init__(self, source: Any, scenario: Scenario) -> None:
        self._source, self._actions = profile(source), DiscreteActions(scenario)
        self.users_code, self.stray_reset = self._source.has_memory, self._source.stray_reset

    def probabilities(self, observations: Observations) -> Floats:
        return self._source.probabilities(observations)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        return self._actions.bids(draw(stated(self, observations, len(self._actions)), rng))


class DrawingWithMemory(DrawingBidder):
    """A `DrawingBidder` for a source with memory, to which it passes on `reset(starting)`."""

    def reset(self, starting: Flags) -> None:
        self._source.policy.reset(starting)
