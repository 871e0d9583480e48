"""Asks whether the jobs that were read are plausible, whatever the format of their log.

No list of spellings is ever complete, so this looks at the outcome. What is certain is mended and
counted. What is in doubt stops the import, and the message names the flag that settles it.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Floats
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.labels import counted
from pseudomarket_env.training.logs.jobs import Jobs, user_key
from pseudomarket_env.training.logs.times import DATED, DAY, flag_text, length_text, moment_text

_FEWEST_JOBS, _STRAYS = 10, 0.05
"""Fewer jobs show no pattern. Up to this part of them may lie apart from all the others."""
_FAR, _FAR_TIME, _FAR_LENGTH = 20, 180 * DAY, 30 * DAY
"""A stray is far if it is so many times further, or longer, than the rest, and at least this."""
_EMPTY = 0.25
"""Nearer strays get a warning if they stretch the log by this part of its time."""
_YEAR_2200 = 7.3e9
_NULLS = {"\\N", "None", "NaN", "NaT", "<NA>", "(null)", "<null>", "NULL", "undefined", "?", "--"}
"""What programs write for a missing name. Nobody is called so."""
_NULLS_OR_NAMES = {"na", "nan", "nat", "none", "nil"}
_UNITS = {"ms": 0.001, "seconds": 1, "minutes": 60, "hours": 3600, "days": DAY}
_DISAGREEING = 5
"""A job's charged time may differ from its start and end, but seldom by this factor."""


class TwoLengths(NamedTuple):
    """What some rows give as a job's length, by their start and end and by their duration."""

    by_ends: list[float]
    by_duration: list[float]
    duration: str
    """This and `end` are headings."""
    end: str
    unit_is_assumed: bool
    duration_is_read: bool


@dataclass
class Evidence:
    """What a reader knows beyond the jobs."""

    time_unit_is_assumed: bool = False
    lengths: TwoLengths | None = None


class Answers(NamedTuple):
    """The flags with which the user has settled doubts."""

    round_seconds: float
    window: Collection[str]
    """Which of "since" and "until" were given."""
    longest_job: float | None
    no_users: Collection[str] | None


def review(jobs: Jobs, evidence: Evidence, answers: Answers) -> list[str]:
    """Drop the jobs that cannot be real, and return warnings. Raises `InputError` at a doubt."""
    warnings = _check_names(jobs, answers.no_users)
    _drop_placeholders(jobs)
    if answers.longest_job is not None:
        jobs.leave_out(np.asarray(jobs.lengths) > answers.longest_job, "--longest-job leaves out")
    if evidence.lengths:
        warnings += _check_agreement(evidence.lengths)
    if len(jobs.users) >= _FEWEST_JOBS:
        times = np.sort(np.asarray(jobs.times))
        _check_span(times, evidence.time_unit_is_assumed, answers.round_seconds)
        warnings += _check_end(times, "since", "since" in answers.window)
        warnings += _check_end(times[::-1], "until", "until" in answers.window)
        if answers.longest_job is None:
            _check_lengths(jobs)
    return warnings


def _check_names(jobs: Jobs, no_users: Collection[str] | None) -> list[str]:
    named = set(map(user_key, no_users or ()))
    nobody = np.array([name in _NULLS or user_key(name) in named for name in jobs.names], bool)
    jobs.leave_out(nobody[np.asarray(jobs.users)], "have no user")
    for name in jobs.names if no_users is None else ():
        if name.lower() in _NULLS_OR_NAMES and not name.istitle():  # Nan and Nat are people.
            raise InputError(
                f"the user {shown(name)} may stand for a missing name. If so, pass "
                f"{flag_text('no-user', name)}. If it is a real user, pass --no-user ''."
            )
    known = set(jobs.names)
    twins = sorted(known & {name.strip(".,;: ") for name in known if name[-1] in ".,;:"})
    return [f"{shown(name)} with a last punctuation mark is another user." for name in twins[:5]]


def _drop_placeholders(jobs: Jobs) -> None:
    """Programs write a time that never came as 0, which is 1970, or as a year like 1900 or 9999."""
    times, lengths = np.asarray(jobs.times), np.asarray(jobs.lengths)
    if not (dated := (times >= DATED) & (times < _YEAR_2200)).any():
        return
    # A log that counts seconds from its own start has real jobs at 0, and soon after.
    apart = not ((times > DAY) & (times < DATED)).any()
    unreal = ((times <= DAY) | (times >= _YEAR_2200)) & apart
    # Where a job counts at its submission, a start of 0 shows only in a length back to 1970.
    unreal |= dated & (lengths >= times - DAY)
    jobs.leave_out(unreal, "have a placeholder such as 0 for a time, and so never ran")


def _check_agreement(two: TwoLengths) -> list[str]:
    factor = float(np.median(np.divide(two.by_ends, two.by_duration)))
    if 1 / _DISAGREEING < factor < _DISAGREEING:
        return []
    problem = (
        f"the durations under {shown(two.duration)} disagree with the starts and ends: a typical "
        f"job lasts {length_text(float(np.median(two.by_duration)))} by those, and "
        f"{length_text(float(np.median(two.by_ends)))} by {shown(two.end)}."
    )
    by_ends = flag_text("end-column", two.end)
    if two.duration_is_read and two.unit_is_assumed:
        unit = min(_UNITS, key=lambda name: abs(math.log(_UNITS[name] / factor)))
        raise InputError(f"{problem} Pass --duration-unit {unit}, or only {by_ends}.")
    if two.duration_is_read:
        return [f"{problem} The durations were read. For the ends, pass only {by_ends}."]
    if two.unit_is_assumed:
        return []  # A bare number beside a start and an end is only in another unit.
    raise InputError(f"{problem} Pass {by_ends} or {flag_text('duration-column', two.duration)}.")


def _check_span(times: Floats, unit_is_assumed: bool, round_seconds: float) -> None:
    """`times` are in order."""
    span = float(times[-1] - times[0])
    if unit_is_assumed and (order := _order_as_dates(np.unique(times))):
        raise InputError(
            f"the times are numbers such as {times[0]:06.0f}, which look like dates. If they are, "
            f"pass --date-order {order}. If they are seconds, pass --time-unit seconds."
        )
    if unit_is_assumed and np.median(times) > _YEAR_2200:
        raise InputError("the times are numbers that lie past the year 2200. Give --time-unit.")
    if span >= 2 * round_seconds:
        return
    if span == 0:
        raise InputError(
            f"all {len(times):,} jobs begin at {moment_text(times[0])}. Name the column that has "
            "their own times with --start-column."
        )
    shorter = f"pass --round {length_text(float(f'{max(span / 400, 0.001):.1g}'))}"
    unit = "The times were read as seconds. If they are not, give --time-unit, and otherwise "
    raise InputError(
        f"all {len(times):,} jobs begin within {length_text(span)}, which is a round or two. "
        f"{unit if unit_is_assumed else 'If that is right, '}{shorter}."
    )


def _order_as_dates(numbers: Floats) -> str | None:
    """Real counts of seconds would hardly all have a month and a day in the right places."""
    if len(numbers) < 5 or numbers[0] < 10_000 or numbers[-1] >= 10**6 or (numbers % 1).any():
        return None
    first, middle, last = numbers // 10_000, numbers // 100 % 100, numbers % 100
    orders = {
        "year-first": (first, middle, last),
        "day-first": (last, middle, first),
        "month-first": (last, first, middle),
    }
    fitting = {
        order: np.ptp(years)
        for order, (years, months, days) in orders.items()
        if ((months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)).all()
    }
    return min(fitting, key=fitting.__getitem__, default=None)


def _check_end(times: Floats, flag: str, given: bool) -> list[str]:
    """`times` are in order, from the end that `flag` would cut."""
    apart, most = np.abs(times - times[0]), max(1, int(len(times) * _STRAYS))
    if apart[most] <= _EMPTY * apart[-1] or apart[most] == apart[-1]:
        return []
    count = int(np.argmax(apart[most] - apart <= 2 * _STRAYS * (apart[-1] - apart[most])))
    outward = math.floor if flag == "since" else math.ceil
    without, whole = (flag_text(flag, moment_text(outward(times[at]))) for at in (count, 0))
    if not given and apart[count] > max(_FAR_TIME, _FAR * (apart[-1] - apart[count])):
        raise InputError(
            f"far from all the others, {'from' if flag == 'since' else 'up to'} "
            f"{moment_text(times[0])}, the log has {counted(count, 'job')} whose date may be "
            f"wrong. To leave that time out, pass {without}. To keep it, pass {whole}."
        )
    return [
        f"the {'first' if flag == 'since' else 'last'} {apart[count] / apart[-1]:.0%} of the log's "
        f"time has only {counted(count, 'job')}, which thins out every demand. Pass {without}."
    ]


def _check_lengths(jobs: Jobs) -> None:
    lengths = np.asarray(jobs.lengths)
    longest = np.sort(lengths)[-1 - max(1, int(len(lengths) * _STRAYS)) :]
    jumps = np.flatnonzero((longest[1:] > _FAR * longest[:-1]) & (longest[1:] > _FAR_LENGTH))
    if len(jumps):
        usual, line = float(longest[jumps[0]]), jobs.lines[int(lengths.argmax())]
        without, whole = (length_text(math.ceil(each)) for each in (usual, longest[-1]))
        raise InputError(
            f"line {line:,}: a job lasts {whole}, and all but {len(longest) - 1 - jumps[0]:,} last "
            f"at most {without}. It may have a wrong date. To leave out such jobs, pass "
            f"--longest-job {without}. To keep them, pass --longest-job {whole}."
        )
