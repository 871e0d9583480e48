"""Policies that draw one of a list of actions."""

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Ints, Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.policy import Bids, StatesProbabilities
from pseudomarket_env.scenarios.model import Scenario

_SUM_TOLERANCE = 1e-4


def draw(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row, with chances in proportion to `weights`."""
    return _draw(weights, rng.random(len(weights)))


@compiled
def _draw(weights: Floats, uniforms: Floats) -> Ints:
    choices = np.zeros(len(weights), dtype=np.int64)
    for row in range(len(weights)):
        left = uniforms[row] * weights[row].sum()
        for column in range(weights.shape[1]):
            if weights[row, column] > 0:
                choices[row] = column
                left -= weights[row, column]
                if left < 0:
                    break
    return choices


def stated(policy: StatesProbabilities, observations: Observations, actions: int) -> Floats:
    """The policy's probabilities, or an InputError that says how they are malformed."""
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
    good = True
    for row in range(len(rows)):
        total = 0.0
        for column in range(rows.shape[1]):
            total += rows[row, column]
            good &= rows[row, column] >= 0
        good &= abs(total - 1) < _SUM_TOLERANCE
    return good


class DrawingBidder:
    """Bids as the probabilities of `source` say."""

    thread_safe = False

    def __init__(self, source: StatesProbabilities, scenario: Scenario) -> None:
        self._source, self._actions = source, DiscreteActions(scenario)

    def probabilities(self, observations: Observations) -> Floats:
        return self._source.probabilities(observations)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        return self._actions.bids(draw(stated(self, observations, len(self._actions)), rng))


class DrawingWithMemory(DrawingBidder):
    """The same, for a source that has `reset(starting)`."""

    def reset(self, starting: Flags) -> None:
        self._source.reset(starting)  # type: ignore[attr-defined]
