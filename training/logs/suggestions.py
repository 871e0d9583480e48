"""Suggests the length of a round and the number of items that suit a log's jobs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Floats
from pseudomarket_env.scenarios.model import MAX_ROUNDS
from pseudomarket_env.training.logs.times import DAY, length_text

_ROUNDS = (60, 300, 900, 1800, 3600, 7200, 14_400, 21_600, 43_200, DAY, 2 * DAY, 7 * DAY)
_CAPPED, _BEARABLE = 0.1, 0.25
"""The fraction of the jobs' time that the cap may remove: preferably, and at the very most."""
FEW_ROUNDS, ENOUGH_ROUNDS = 100, 334
"""The fewest rounds for a useful episode, and the length of a log whose last 30% has that many."""


class OwnJobs(NamedTuple):
    """One bidder's jobs, in seconds, with times counted from the log's first job."""

    times: Floats
    lengths: Floats


class Suggestion(NamedTuple):
    """The one length of a round that an import advises, and the note that gives it."""

    round_seconds: int
    note: str


def suggest(bidders: Sequence[OwnJobs], span: float, longest: int) -> Suggestion:
    """Suggest `--round` and `--items` for these bidders.

    `span` is the seconds from the first job to the start of the last, and `longest` is the cap on
    durations, in rounds.
    """
    times, lengths = map(np.concatenate, zip(*bidders, strict=True))
    seconds, kept = _round(times, lengths, span, longest)
    busy = sum(_busy(own, span + seconds) for own in bidders) / (span + seconds)
    items = min(max(1, math.ceil(round(busy, 1))), max(1, len(bidders) - 1))
    note = (
        f"This log suggests --items {items} --round {length_text(seconds)}: on average {busy:.2f} "
        f"of the bidders have a job at a time, and such rounds keep {kept:.0%} of their jobs' time "
        "within the cap."
    )
    return Suggestion(seconds, note)


def _round(times: Floats, lengths: Floats, span: float, longest: int) -> tuple[int, float]:
    """Return a round's length in seconds, and the fraction of the jobs' time within the cap.

    It is the shortest usual length at which the cap removes little, and is no finer than the log's
    own times. If that leaves too few rounds, a shorter one is taken, provided that the cap then
    removes at most `_BEARABLE`.
    """
    steps = [size for size in _ROUNDS if not ((times % size).any() or (lengths % size).any())]
    least = max([*steps, span / (MAX_ROUNDS - 1)])
    sizes = [size for size in _ROUNDS if size >= least] or _ROUNDS[-1:]
    kept = {
        size: float(np.minimum(lengths, size * longest).sum() / lengths.sum()) for size in sizes
    }
    best = next((size for size in sizes if kept[size] >= 1 - _CAPPED), sizes[-1])
    enough = [size for size in sizes if size <= best and span / size >= ENOUGH_ROUNDS]
    if enough and kept[enough[-1]] >= 1 - _BEARABLE:
        best = enough[-1]
    return best, kept[best]


def _busy(own: OwnJobs, end: float) -> float:
    """Return for how many seconds before `end` the bidder has at least one job running."""
    order = np.argsort(own.times)
    starts = own.times[order]
    reach = np.maximum.accumulate(np.minimum(starts + own.lengths[order], end))
    return float((np.minimum(reach, np.append(starts[1:], end)) - starts).sum())
