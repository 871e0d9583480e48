"""The rota, which says whose turn it is in each round for mechanisms such as round-robin.

The rota has `period` positions on a circle, called ticks. Round t falls on tick (t x `stride`) mod
`period`. The stride is coprime to the period, so every tick comes up once in each `period` rounds.
Each seat owns share x items x period consecutive ticks, and has a turn in the rounds that fall on
them. The seats' ranges lie end to end, and go around the circle once for each item. So no round has
more turns than items, and in each period every seat gets its share of the turns to within one,
though never more than one turn in a round.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.scenarios.model import Scenario

_GOLDEN = (math.sqrt(5) - 1) / 2


class Rota(NamedTuple):
    """A rota's period and stride, and for each seat its first tick and its number of ticks."""

    period: int
    stride: int
    first_ticks: Ints
    ticks: Ints


def rota_of(scenario: Scenario) -> Rota:
    """Return the shortest rota that fits the shares, or else one as long as the episode."""
    parts = [seat.share * scenario.items for seat in scenario.seats]
    fractions = (Fraction(part).limit_denominator(10**6) for part in set(parts))
    period = min(math.lcm(*(each.denominator for each in fractions)), scenario.rounds)
    ends = _ends(parts, period, scenario.items)
    # If no seat has two turns in a period, there is nothing to spread out: go in seat order.
    if (ticks := np.diff(ends)).max() <= 1:
        return Rota(period, 1, ends[:-1] % period, ticks)
    if scenario.rounds % period:  # A part of a period could give a seat too few turns.
        ends = _ends(parts, period := scenario.rounds, scenario.items)
    # A stride near period x 0.618, the golden section, spreads each seat's turns most evenly.
    near = range(max(1, round(period * _GOLDEN) - 100), min(round(period * _GOLDEN) + 100, period))
    steps = (step for step in near if math.gcd(step, period) == 1)
    stride = min(steps, key=lambda step: _unevenness(step, period), default=1)
    return Rota(period, stride, ends[:-1] % period, np.diff(ends))


def _ends(parts: list[float], period: int, items: int) -> Ints:
    """Return the boundaries between the seats' ranges of ticks, rounded to whole ticks."""
    ends: Ints = np.floor(np.cumsum([0, *parts]) * period + 0.5 + 1e-6).astype(np.int64)
    return ends.clip(max=items * period)


def _unevenness(stride: int, period: int) -> int:
    """Return the sum of the terms of the continued fraction of `period / stride`.

    This sum bounds the discrepancy of the sequence of ticks, that is, how far turns can bunch up.
    """
    return period // stride + _unevenness(period % stride, stride) if stride else 0
