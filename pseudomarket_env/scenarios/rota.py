"""Whose turn it is in each round, for mechanisms that go by turns.

A dial has `period` ticks, and its hand moves `stride` of them in each round, so it meets every tick
once in a period. Each seat owns a run of share x items x period ticks, and has a turn whenever the
hand is on one. The runs lie end to end, around the dial once for each item. So a round never has
more turns than items, and each period gives every seat her share of them, to the nearest turn.
"""

import math
from fractions import Fraction
from itertools import count
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.scenarios.model import Scenario

_GOLDEN = (math.sqrt(5) - 1) / 2


class Rota(NamedTuple):
    """The dial, and by seat where her ticks begin and how many they are."""

    period: int
    stride: int
    first_ticks: Ints
    ticks: Ints


def rota_of(scenario: Scenario) -> Rota:
    """Return the shortest rota that fits the shares, or else one for the whole episode."""
    parts = [seat.share * scenario.items for seat in scenario.seats]
    fractions = (Fraction(part).limit_denominator(10**6) for part in set(parts))
    period = min(math.lcm(*(each.denominator for each in fractions)), scenario.rounds)
    ends = np.floor(np.cumsum([0, *parts]) * period + 0.5 + 1e-6).astype(np.int64)
    ends = ends.clip(max=scenario.items * period)
    ticks, stride = np.diff(ends), 1
    if ticks.max() > 1:
        # Steps near the golden section spread a seat's turns most evenly over the rounds.
        stride = next(
            step for step in count(round(period * _GOLDEN)) if math.gcd(step, period) == 1
        )
    return Rota(period, stride, ends[:-1] % period, ticks)
