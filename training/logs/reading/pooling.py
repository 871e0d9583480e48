"""Finds the column, if there is one, that tells apart several resources in one log.

A resource serves one booking at a time. So bookings with the same value in such a column hardly
overlap, compared with how often they do when the column is shuffled. If no column passes that test,
one with few distinct values is the likeliest.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.errors import shown
from pseudomarket_env.training.logs.jobs import user_key
from pseudomarket_env.training.logs.reading.clocks import written_date
from pseudomarket_env.training.logs.times import flag_text

_SAMPLED_JOBS, _RUN = 6000, 100
_FEW_THINGS, _MOST_COLUMNS = 30, 100
_JOBS_PER_THING, _SHUFFLES = 3, 8
_HARDLY, _EVIDENCE = 0.25, 3
"""A resource has at most this fraction of the overlaps by chance, if there are enough."""
_SEPARATE = "Within each, jobs hardly overlap, so they look like separate resources."
_MEASURE = re.compile(r"[-+$\u20ac\u00a3]?\d*[.,:]\d*[1-9][\d.,:]*|\d+(:\d\d)+")


class Booked(NamedTuple):
    """A job that was kept, with its row."""

    number: int
    row: Sequence[str]
    user: str
    start: float
    length: float


class Sample:
    """A sample of runs of consecutive jobs, spread over the whole log.

    Neighbouring jobs are kept together, because only they can show overlaps.
    """

    def __init__(self) -> None:
        self.jobs, self._every = list[Booked](), 1

    def wants(self, number: int) -> bool:
        """Return whether the job with that number is to be added."""
        return number // _RUN % self._every == 0

    def add(self, job: Booked) -> None:
        """Keep the job. A full sample drops every other run."""
        self.jobs.append(job)
        if len(self.jobs) > _SAMPLED_JOBS:
            self._every *= 2
            self.jobs = [each for each in self.jobs if self.wants(each.number)]


class _Candidate(NamedTuple):
    """A column that may name resources. Candidates sort from the likeliest to the least likely."""

    overlapping: bool
    groups_users: bool
    """Whether each user has one value, as of an account or a department."""
    part_of_chance: float
    things: int
    place: int


def pooling_notes(
    headings: Sequence[str], places: Collection[int], jobs: list[Booked]
) -> list[str]:
    """Return a note on the likeliest of the columns at `places`, or none."""
    jobs = sorted(jobs, key=lambda job: job.start)
    named = [place for place in places if headings[place]][:_MOST_COLUMNS]
    if not (found := list(filter(None, (_candidate(place, jobs) for place in named)))):
        return []
    best, *others = sorted(found)
    # Without evidence from the overlaps, the next columns are nearly as likely.
    rivals = " or ".join(shown(headings[each.place]) for each in others[:3] if best.overlapping)
    names = [name for name, _ in Counter(filter(None, _cells(best.place, jobs))).most_common()]
    listed = ", ".join(map(shown, names[:4])) + ", ..." * (len(names) > 4)
    heading = headings[best.place]
    why = "If those are separate resources," if best.overlapping else _SEPARATE
    return [
        f"Pooled the jobs of each {shown(heading)}: {listed}. {why} "
        f"{flag_text('where', f'{heading}={names[0]}')} picks one."
        + (f" The resources may also be under {rivals}." if rivals else "")
    ]


def _cells(place: int, jobs: list[Booked]) -> list[str]:
    return [job.row[place] if place < len(job.row) else "" for job in jobs]


def _candidate(place: int, jobs: list[Booked]) -> _Candidate | None:
    """Rate one column as a name of resources, or return None if it cannot be one."""
    cells = _cells(place, jobs)
    keys = {cell: user_key(cell) for cell in set(cells)}
    things = set(keys.values()) - {""}
    if not 2 <= len(things) <= len(jobs) / _JOBS_PER_THING or cells.count("") > len(jobs) / 2:
        return None
    if any(len(thing) > 100 or written_date(thing) for thing in things):
        return None
    pairs = {(user_key(job.user), keys[cell]) for job, cell in zip(jobs, cells, strict=True)}
    groups_users = len(pairs) == len({user for user, _ in pairs})
    if groups_users and len(pairs) == len(things):
        return None  # It is the user again, as an e-mail address is.
    groups = np.unique([keys[cell] for cell in cells], return_inverse=True)[1]
    starts, lengths = np.array([(job.start, job.length) for job in jobs]).T
    rng, own = np.random.default_rng(0), _overlaps(groups, starts, lengths)
    chance = float(
        np.mean([_overlaps(rng.permutation(groups), starts, lengths) for _ in range(_SHUFFLES)])
    )
    separate = chance >= _EVIDENCE and own <= _HARDLY * chance
    few_things = len(things) <= _FEW_THINGS and not any(map(_MEASURE.fullmatch, things))
    # A column that follows the calendar, such as a weekday, has far more overlaps than by chance.
    if not separate and (not few_things or own > 1.5 * chance + _EVIDENCE):
        return None
    return _Candidate(not separate, groups_users, (own + 1) / (chance + 1), len(things), place)


def _overlaps(groups: Ints, starts: Floats, lengths: Floats) -> int:
    """Count the jobs that begin before the previous one of their group ends. Starts are sorted."""
    order = np.argsort(groups, kind="stable")
    before, after = order[:-1], order[1:]
    running = starts[after] < starts[before] + lengths[before]
    return int((running & (groups[before] == groups[after])).sum())
