"""Turns a market's observations into a network's inputs, as its wrappers did in training.

`Inputs` may add the action mask, and then applies *steps* such as normalising or stacking frames.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.envs.wrappers import MASK

Parts = dict[str, NDArray[Any]]
"""A batch of Dict observations, by key. A Box observation has the single key `WHOLE`."""
WHOLE = ""
Step = Callable[[Parts], Parts]


def as_parts(observations: Any) -> Any:
    """Return a Dict's arrays, statistics or spaces as a dict, or a Box's under the key `WHOLE`."""
    return dict(observations) if hasattr(observations, "keys") else {WHOLE: observations}


@dataclass(frozen=True)
class Normalize:
    """Normalises observations with running statistics that no longer change.

    Attributes:
        scales: The mean and the standard deviation of each part that is normalised.
        clip: The limit on the absolute value of a normalised entry.
    """

    scales: dict[str, tuple[Floats, Floats]]
    clip: float = np.inf

    @classmethod
    def of(cls, wrapper: Any) -> "Normalize":
        """Copy the present statistics of a `VecNormalize` or a `NormalizeObservation` wrapper."""
        scales = {
            key: (each.mean.copy(), np.sqrt(each.var + wrapper.epsilon))
            for key, each in as_parts(wrapper.obs_rms).items()
        }
        return cls(scales, vars(wrapper).get("clip_obs", np.inf))

    def __call__(self, parts: Parts) -> Parts:
        return parts | {
            key: ((parts[key] - mean) / deviation).clip(-self.clip, self.clip).astype(np.float32)
            for key, (mean, deviation) in self.scales.items()
        }


class Stack:
    """Stacks the last `frames` observations, oldest first, end to end if `flat` or on a new axis.

    The frames before an episode's first observation are filled with `padding`. If that is None,
    they are copies of the first observation.
    """

    def __init__(self, frames: int, flat: bool, padding: Any) -> None:
        self._frames, self._flat, self._padding = frames, flat, padding
        self._kept: Parts = {}
        self._starting = np.ones(0, dtype=np.bool_)

    def reset(self, starting: Flags) -> None:
        if len(starting) != len(self._starting):
            self._kept, self._starting = {}, np.ones_like(starting)
        self._starting = self._starting | starting

    def __call__(self, parts: Parts) -> Parts:
        for key, part in parts.items():
            shape = (len(part), self._frames, *part.shape[1:])
            kept = np.roll(self._kept.get(key, np.zeros(shape, part.dtype)), -1, axis=1)
            first = part[self._starting, None]
            kept[self._starting] = first if self._padding is None else self._padding
            kept[:, -1], self._kept[key] = part, kept
        self._starting = np.zeros_like(self._starting)
        return flatten(self._kept) if self._flat else dict(self._kept)


def flatten(parts: Parts) -> Parts:
    """Flatten each part to the shape (batch, entries)."""
    return {key: part.reshape(len(part), -1) for key, part in parts.items()}


@dataclass(frozen=True)
class Inputs:
    """The whole conversion from observations to a network's inputs.

    Attributes:
        key: `WHOLE` for a network that takes a Box. With any other key, the network takes the Dict
            `{key: observation, "action_mask": mask}`.
        steps: The transformations to apply, in order.
    """

    key: str = WHOLE
    steps: Sequence[Step] = ()

    def __call__(self, observations: Observations, masks: Flags | None) -> Any:
        parts: Parts = {self.key: observations}
        if self.key != WHOLE:
            assert masks is not None
            parts[MASK] = masks.astype(np.int8)
        for step in self.steps:
            parts = step(parts)
        return parts.get(WHOLE, parts)
