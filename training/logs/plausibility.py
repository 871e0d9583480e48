"""Checks that the jobs which were read are plausible, whatever the format of their log.

A parser cannot know every way in which a log may be written, so this looks at what came out of it.
Jobs that are certainly not real are dropped and counted. Anything doubtful stops the import, with a
message that names the flag which settles it.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Floats
from pseudomarket_env.defaults import DEFAULT_LONGEST
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.labels import counted
from pseudomarket_env.training.logs.jobs import Jobs, user_key
from pseudomarket_env.training.logs.times import DATED, DAY, flag_text, length_text, moment_text

_FEWEST_JOBS, _STRAYS = 10, 0.05
"""The fewest jobs in which to look for outliers, and the largest fraction that can be outliers."""
_FAR, _FAR_TIME, _FAR_LENGTH = 20, 180 * DAY, 30 * DAY
"""An outlier is extreme at this multiple of the rest, given at least this distance or length."""
_EMPTY = 0.25
"""Milder outliers get a warning if they take up more than this fraction of the log's time."""
_MANY = 0.2
"""Dropping this fraction of the jobs for placeholder times gets a warning."""
_YEAR_2200 = 7.3e9
_NO_TIMES = [
    datetime(*date, tzinfo=UTC).timestamp()
    for date in ((1970, 1, 1), (1900, 1, 1), (1753, 1, 1), (1601, 1, 1), (1, 1, 1), (9999, 12, 31))
]
"""The zeros of Unix, spreadsheets, SQL Server, Windows and .NET, and the usual "never"."""
_NULLS = {"\\N", "None", "NaN", "NaT", "<NA>", "(null)", "<null>", "NULL", "undefined", "?", "--"}
_NULLS |= {"#VALUE!", "#REF!", "#NAME?", "#NULL!", "#NUM!", "#DIV/0!"}
"""What programs write for a missing name. No real user has one of these names."""
_NULLS_OR_NAMES = {"na", "nan", "nat", "none", "nil"}
_UNITS = {"ms": 0.001, "seconds": 1, "minutes": 60, "hours": 3600, "days": DAY}
_DISAGREEING = 5
"""A job's charged time may differ from its start and end, but seldom by this factor."""


class TwoLengths(NamedTuple):
    """The lengths of some jobs, both from their start and end and from their duration column."""

    by_ends: list[float]
    by_duration: list[float]
    duration: str
    """The heading of the durations. `end` is that of the end times."""
    end: str
    unit_is_assumed: bool
    duration_is_read: bool


@dataclass
class Evidence:
    """What the reader of a format found out besides the jobs, for use in the checks."""

    assumed_time_unit: str | None = None
    """If times are bare numbers, the unit that was guessed from their size."""
    lengths: TwoLengths | None = None


class Answers(NamedTuple):
    """The flags with which the user has settled doubts."""

    round_seconds: float
    given: Collection[str]
    """Which of "since", "until" and the roles of columns, such as "start", were given."""
    longest_job: float | None
    no_users: Collection[str] | None


def review(jobs: Jobs, evidence: Evidence, answers: Answers) -> list[str]:
    """Drop the jobs that cannot be real, and return warnings.

    Raises:
        InputError: If something is doubtful, and the user's `answers` do not settle it.
    """
    warnings = _check_names(jobs, answers.no_users)
    warnings += _drop_placeholders(jobs)
    if answers.longest_job is not None:
        jobs.leave_out(np.asarray(jobs.lengths) > answers.longest_job, "--longest-job leaves out")
    if evidence.lengths:
        warnings += _check_agreement(evidence.lengths)
    if len(jobs.users) >= _FEWEST_JOBS:
        times = np.sort(np.asarray(jobs.times))
        if evidence.assumed_time_unit:
            _check_numbers(times, evidence.assumed_time_unit)
        _check_span(times, float(np.median(jobs.lengths)), evidence, answers)
        _check_gap(times, answers.given)
        warnings += _check_end(times, "since", "since" in answers.given)
        warnings += _check_end(times[::-1], "until", "until" in answers.given)
        if answers.longest_job is None:
            _check_lengths(jobs)
    return warnings


def _check_names(jobs: Jobs, no_users: Collection[str] | None) -> list[str]:
    """Drop jobs whose user is a null marker, and warn of names that differ by a final mark."""
    named = set(map(user_key, no_users or ()))
    nobody = np.array([name in _NULLS or user_key(name) in named for name in jobs.names], bool)
    jobs.leave_out(nobody[np.asarray(jobs.users)], "have no user")
    for name in () if "" in named else jobs.names:
        if name.lower() in _NULLS_OR_NAMES and not name.istitle():  # Nan and Nat are people.
            raise InputError(
                f"the user {shown(name)} may stand for a missing name. If so, add "
                f"{flag_text('no-user', name)}. If it is a real user, add --no-user ''."
            )
    known = set(jobs.names)
    twins = sorted(known & {name.strip(".,;: ") for name in known if name[-1] in ".,;:"})
    return [f"{shown(name)} with a last punctuation mark is another user." for name in twins[:5]]


def _drop_placeholders(jobs: Jobs) -> list[str]:
    """Drop jobs with a placeholder time, such as 0 (which is 1970) or the year 1900 or 9999."""
    times, lengths = np.asarray(jobs.times), np.asarray(jobs.lengths)
    if not (dated := (times >= DATED) & (times < _YEAR_2200)).any():
        return []
    # A log that counts seconds from its own start has real jobs at 0, and soon after.
    apart = not ((times > 2 * DAY) & (times < DATED)).any()
    unreal = np.any([np.abs(times - each) <= 2 * DAY for each in _NO_TIMES], axis=0) & apart
    # Where a job counts at its submission, a start of 0 shows only in a length back to 1970.
    unreal |= dated & (lengths >= times - DAY)
    jobs.leave_out(unreal, "have a placeholder such as 0 for a time")
    if unreal.mean() < _MANY:
        return []
    return [
        f"{unreal.mean():.0%} of the jobs were dropped for a placeholder such as 0 for a time. If "
        "they did run, name the columns with their real times (--start-column, --end-column)."
    ]


def _check_agreement(two: TwoLengths) -> list[str]:
    """Stop or warn if the durations disagree widely with the starts and ends."""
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


def _check_numbers(times: Floats, unit: str) -> None:
    """Stop if the sorted times were bare numbers that may be dates, or in another unit."""
    if np.median(times) > _YEAR_2200:
        raise InputError(
            f"the times are numbers, and as {unit} they lie past the year 2200. Give their "
            "--time-unit, such as ms or microseconds."
        )
    numbers = np.unique(np.rint(times / _UNITS[unit] * 1000) / 1000)
    if len(numbers) < _FEWEST_JOBS / 2 or (numbers % 1).any():
        return
    digits = len(f"{numbers[-1]:.0f}")
    clock = 10 ** max(digits - 6, 0) if digits in (10, 12) else 1
    on_a_clock = clock == 1 or ((numbers % clock * 100 // clock < 24) & (numbers % 100 < 60)).all()
    if on_a_clock and (order := _order_as_dates(numbers // clock)):
        mend = f"pass --date-order {order}" if clock == 1 else "write them as 2024-03-01 09:00"
        raise InputError(
            f"the times are numbers such as {numbers[-1]:.0f}, which look like dates. If they are, "
            f"{mend}. If they are {unit}, pass --time-unit {unit}."
        )


def _check_span(times: Floats, length: float, evidence: Evidence, answers: Answers) -> None:
    """Stop if the sorted times all fall within two rounds. `length` is a typical job's length."""
    span = float(times[-1] - times[0])
    if span >= 2 * answers.round_seconds or (span == 0 and "start" in answers.given):
        return
    if span == 0:
        raise InputError(
            f"all {len(times):,} jobs begin at {moment_text(times[0])}. Name the column that has "
            "their own times with --start-column."
        )
    # The round should give many rounds, but none so short that the cap cuts a typical job.
    seconds = max(span / 400, min(length / DEFAULT_LONGEST * 2, span / 4), 0.001)
    shorter = f"pass --round {length_text(float(f'{seconds:.1g}'))}"
    unit = "If the times are in another unit, give their --time-unit, and otherwise "
    raise InputError(
        f"all {len(times):,} jobs begin within {length_text(span)}, which is a round or two. "
        f"{unit if evidence.assumed_time_unit else 'If that is right, '}{shorter}."
    )


def _order_as_dates(numbers: Floats) -> str | None:
    """Return the date order under which all the sorted numbers are dates like 240307, or None.

    Real counts of seconds would hardly all have a valid month and day in the right digits. If
    several orders fit, the one with the narrowest range of years is taken.
    """
    if numbers[0] < 10_000 or numbers[-1] >= 10**8:
        return None
    year = 10_000 if numbers[-1] >= 10**6 else 100  # Eight digits end in a year of four.
    first, middle, last = numbers // (100 * year), numbers // year % 100, numbers % year
    orders = {"day-first": (last, middle, first), "month-first": (last, first, middle)}
    if year == 100:
        orders = {"year-first": (first, middle, last), **orders}
    elif ((last < 1970) | (last > 2100)).any():
        return None
    fitting = {
        order: np.ptp(years)
        for order, (years, months, days) in orders.items()
        if ((months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)).all()
    }
    return min(fitting, key=fitting.__getitem__, default=None)


def _check_gap(times: Floats, given: Collection[str]) -> None:
    """Stop if one gap between the sorted times takes up nearly all of the log's span."""
    after = int(np.diff(times).argmax()) + 1
    gap, early = times[after] - times[after - 1], after <= len(times) - after
    if times[0] < _NO_TIMES[1] or times[-1] > _YEAR_2200:
        early = times[0] < _NO_TIMES[1]  # Dates before 1900 or after 2200 are wrong, however many.
    if gap > max(_FAR_TIME, _FAR * (times[-1] - times[0] - gap)):
        flag, count = ("since", after) if early else ("until", len(times) - after)
        if flag not in given:
            raise _far_apart(times if early else times[::-1], flag, count)


def _far_apart(times: Floats, flag: str, count: int) -> InputError:
    """Return the error about `count` outlying jobs, which are the first of `times`.

    `times` are sorted from the end of the log that `flag`, "since" or "until", would cut.
    """
    return InputError(
        f"far from all the others, {'from' if flag == 'since' else 'up to'} "
        f"{moment_text(times[0])}, the log has {counted(count, 'job')} whose date may be wrong. To "
        f"leave that time out, pass {_cutting(flag, times[count])}. To keep it, pass "
        f"{_cutting(flag, times[0])}."
    )


def _cutting(flag: str, time: float) -> str:
    return flag_text(flag, moment_text(math.floor(time) if flag == "since" else math.ceil(time)))


def _check_end(times: Floats, flag: str, given: bool) -> list[str]:
    """Warn if one end of the log is nearly empty, and stop if its few jobs are extreme outliers.

    `times` are sorted from the end that `flag` would cut, and `given` says whether the user passed
    that flag.
    """
    apart, most = np.abs(times - times[0]), max(1, int(len(times) * _STRAYS))
    if apart[most] <= _EMPTY * apart[-1] or apart[most] == apart[-1]:
        return []
    count = int(np.argmax(apart[most] - apart <= 2 * _STRAYS * (apart[-1] - apart[most])))
    if not given and apart[count] > max(_FAR_TIME, _FAR * (apart[-1] - apart[count])):
        raise _far_apart(times, flag, count)
    return [
        f"the {'first' if flag == 'since' else 'last'} {apart[count] / apart[-1]:.0%} of the log's "
        f"time has only {counted(count, 'job')}, which thins out every demand. Pass "
        f"{_cutting(flag, times[count])}."
    ]


def _check_lengths(jobs: Jobs) -> None:
    """Stop if some jobs last far longer than all the others, which suggests a wrong date."""
    lengths = np.asarray(jobs.lengths)
    longest = np.sort(lengths)[len(lengths) // 2 :]
    jumps = np.flatnonzero((longest[1:] > _FAR * longest[:-1]) & (longest[1:] > _FAR_LENGTH))
    if len(jumps):
        usual, line = float(longest[jumps[0]]), jobs.lines[int(lengths.argmax())]
        without, whole = (length_text(math.ceil(each)) for each in (usual, longest[-1]))
        raise InputError(
            f"line {line:,}: a job lasts {whole}, and all but {len(longest) - 1 - jumps[0]:,} last "
            f"at most {without}. It may have a wrong date. To leave out such jobs, pass "
            f"--longest-job {without}. To keep them, pass --longest-job {whole}."
        )
