"""Finds the daily and the weekly rhythm of a series that has a number for each round of a log.

**The test.** The series is cut into cycles of the period, and their mean is its *profile*. A rhythm
is accepted only if that profile varies more than it does once each cycle has been rotated at
random. That keeps the bursts, so a log that is only bursty gets no rhythm.

**The period.** It is a day if the length of a round is known. Otherwise it is the one at whose
multiples the first half of the series repeats itself best, and the second half must pass the test.

**The profile** is smoothed, and a week's is drawn towards the day's, as far as that helps to
predict each cycle from the others.
"""

import re
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.scenarios.model import Scenario

WEEK = 7

_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_MOST_PARTS, _MOST_DAYS, _LONGEST_SOUGHT = 288, 420, 10_080
_TRIALS = 1000
_SURE, _LIKELY = 0.001, 0.05
"""The chance of a false rhythm. The second is for the week, once the day is known to have one."""
_WIDTHS, _PULLS = (0, 0.5, 1, 2, 4, 8, 16), (0, 0.25, 0.5, 0.75)


class Rhythm(NamedTuple):
    """The mean of a series at each time of a cycle, which begins with the log's first round.

    Attributes:
        name: "day" or "week". If the length of a round is unknown, a day is the period found.
        period: The rounds in a cycle, which need not be whole.
        profile: The mean in each of the equal parts of the cycle.
    """

    name: str
    period: float
    profile: Floats

    def parts(self, clock: Ints) -> Ints:
        """Return the index into `profile` for each of these rounds of the log."""
        return _parts(clock, self.period, len(self.profile)) % len(self.profile)


def rounds_per_day(scenario: Scenario) -> float | None:
    """Return the rounds in a day, or None if the length of a round is unknown."""
    text = scenario.imported.round_length if scenario.imported else ""
    seconds = sum(
        float(number) * _SECONDS[unit] for number, unit in re.findall(r"(\d+\.?\d*)([dhms])", text)
    )
    return _SECONDS["d"] / seconds if seconds else None


def find_rhythms(series: Floats, day: float | None) -> tuple[Rhythm, ...]:
    """Return those of the day's and the week's rhythm that the series shows beyond chance."""
    return _rhythms(np.asarray(series, np.float64).tobytes(), day)


@lru_cache(maxsize=8)
def _rhythms(numbers: bytes, day: float | None) -> tuple[Rhythm, ...]:
    series = np.frombuffer(numbers)
    day = day or _sought_period(series)
    if day is None or day < 1:
        return ()
    days, found = _by_cycle(series, day), []
    daily = np.full(days.shape[1], series.mean())
    if _chance(days) < _SURE:
        daily = _smoothed(days, daily, (0,))
        found.append(Rhythm("day", day, daily))
    # Ranks keep one busy day from hiding the weekends.
    totals = days.sum(axis=1).round(9)
    ranks = np.sort(totals).searchsorted(totals).astype(np.float64)
    if _chance(_weeks(ranks[:, None])) < (_LIKELY if found else _SURE):
        found.append(
            Rhythm("week", WEEK * day, _smoothed(_weeks(days), np.tile(daily, WEEK), _PULLS))
        )
    return tuple(found)


def _parts(clock: Ints, period: float, count: int) -> Ints:
    """Number the parts, `count` to a cycle, in which the middles of these rounds lie."""
    return ((clock + 0.5) * (count / period)).astype(np.int64)


def _by_cycle(series: Floats, period: float) -> Floats:
    """Return the means of the latest whole cycles, by (cycle, part). They begin with a week."""
    count, cycles = min(int(period), _MOST_PARTS), int(len(series) / period)
    parts = _parts(np.arange(len(series)), period, count)
    means = np.bincount(parts, series) / np.bincount(parts).clip(min=1)
    skipped = max(cycles - _MOST_DAYS, 0) // WEEK * WEEK
    return np.resize(means, (cycles, count))[skipped:]


def _weeks(days: Floats) -> Floats:
    return days[: len(days) // WEEK * WEEK].reshape(-1, WEEK * days.shape[1])


def _chance(cycles: Floats) -> float:
    """Return how often the profile varies as much once each cycle is rotated at random."""
    count, parts = cycles.shape
    if count < 2:
        return 1.0
    rng, real = np.random.default_rng(0), cycles.mean(axis=0).var()
    rotations = np.lib.stride_tricks.sliding_window_view(np.tile(cycles, 2), parts, axis=1)
    trials = (rotations[np.arange(count), rng.integers(parts, size=count)] for _ in range(_TRIALS))
    return float(np.mean([trial.mean(axis=0).var() >= real - 1e-15 for trial in trials]))


def _sought_period(series: Floats) -> int | None:
    first, second = np.array_split(series, 2)
    period = _likeliest_period(first)
    if period is None or _chance(_by_cycle(second, period)) >= _SURE:
        return None
    return _likeliest_period(series)


def _likeliest_period(series: Floats) -> int | None:
    """Return the period at whose multiples the autocovariance stands out most from its level."""
    series = series[-20 * _LONGEST_SOUGHT :]
    size = len(series)
    if size < 4:
        return None
    covariances = np.fft.irfft(np.abs(np.fft.rfft(series - series.mean(), 2 * size)) ** 2)[:size]
    sums = np.append(0, covariances.cumsum())

    def score(period: int) -> float:
        lags = np.arange(period, size - period // 2, period)
        starts = lags - (period - 1) // 2
        levels = (sums[starts + period] - sums[starts]) / period
        return float((covariances[lags] - levels).sum() / np.sqrt((size - lags).sum()))

    return max(range(2, min(size // 2, _LONGEST_SOUGHT) + 1), key=score)


def _smoothed(cycles: Floats, fallback: Floats, pulls: tuple[float, ...]) -> Floats:
    """Return the profile, blurred and pulled to `fallback` as best predicts a left-out cycle."""
    others = (cycles.sum(axis=0) - cycles) / (len(cycles) - 1)

    def fitted(means: Floats, width: float, pull: float) -> Floats:
        frequencies = np.fft.rfftfreq(cycles.shape[1])
        gaussian = np.exp(-2 * (np.pi * width * frequencies) ** 2)
        blurred = np.fft.irfft(np.fft.rfft(means) * gaussian, cycles.shape[1])
        profile: Floats = ((1 - pull) * blurred + pull * fallback).clip(min=0).round(12)
        return profile

    best = min(
        product(_WIDTHS, pulls), key=lambda each: ((fitted(others, *each) - cycles) ** 2).sum()
    )
    return fitted(cycles.mean(axis=0), *best)
