"""Whose turn it is in each round, for mechanisms that go by turns.

A dial has `period` ticks, and its hand moves `stride` of them in each round, so it meets every tick
once in a period. Each seat owns a run of share x items x period ticks, and has a turn whenever the
hand is on one. The runs lie end to end, around the dial once for each item. So a round never has
more turns than items, and each period gives every seat her share of them, to the nearest turn.
"""

import math
from fractions import Fraction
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
    ends = _ends(parts, period, scenario.items)
    if (ticks := np.diff(ends)).max() <= 1:
        return Rota(period, 1, ends[:-1] % period, ticks)
    if scenario.rounds % period:  # A part of a period could give a seat too few turns.
        ends = _ends(parts, period := scenario.rounds, scenario.items)
    # Steps like the golden section spread a seat's turns most evenly over the rounds.
    near = range(max(1, round(period * _GOLDEN) - 100), min(round(period * _GOLDEN) + 100, period))
    steps = (step for step in near if math.gcd(step, period) == 1)
    stride = min(steps, key=lambda step: _unevenness(step, period), default=1)
    return Rota(period, stride, ends[:-1] % period, np.diff(ends))


def _ends(parts: list[float], period: int, items: int) -> Ints:
    ends: Ints = np.floor(np.cumsum([0, *parts]) * period + 0.5 + 1e-6).astype(np.int64)
    return ends.clip(max=items * period)


def _unevenness(stride: int, period: int) -> int:
    """The sum of the continued fraction's terms, which bounds how far turns can bunch."""
    return period // stride + _unevenness(period % stride, stride) if stride else 0
