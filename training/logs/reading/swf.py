"""Reads the Standard Workload Format: `;` comments, then 18 numbers per job, -1 if unknown."""

import math
import re
from array import array
from collections.abc import Iterable, Mapping
from itertools import islice

import numpy as np

from pseudomarket_env.errors import shown
from pseudomarket_env.training.logs.jobs import BadRowError, Jobs
from pseudomarket_env.training.logs.reading.row_filter import RowFilter

_HEADINGS = (
    "job,submit time,wait time,run time,processors,cpu time,memory,requested processors,"
    "requested time,requested memory,status,user,group,executable,queue,partition,preceding job,"
    "think time"
)
FIELDS = 18
_JOB, _SUBMIT, _RUN_TIME, _STATUS, _USER = 0, 1, 3, 10, 11
_PARTIAL = (2, 3, 4)
"""The status codes of a record that covers only a part of a job's run."""
_NUMBER = re.compile(r"-?\d+([.,]\d*)?")
_START = re.compile(r"\W*UnixStartTime:\W*(\d{9,11})\b", re.IGNORECASE)


def _fields(line: str) -> list[str]:
    """Split a line into fields, also if a spreadsheet has added separators. A comment has none."""
    fields = line.split()
    if not fields or fields[0].lstrip('"').startswith((";", "#")):
        return []
    if len(fields) >= FIELDS and not fields[0].endswith((",", ";")) and fields[1] not in ",;":
        return fields
    return (line.replace(";", " ") if ";" in line else line.replace(",", " ")).split()


def looks_like_swf(lines: Iterable[str]) -> bool:
    """Return whether one of the first lines, comments aside, is a job in this format.

    A job may have more than 18 fields, unless a header above it shows a table of another kind.
    """
    headed = False
    for fields in islice(filter(None, map(_fields, lines)), 20):
        if len(fields) >= FIELDS and all(map(_NUMBER.fullmatch, fields[:FIELDS])):
            return len(fields) == FIELDS or not headed
        headed |= len(fields) >= FIELDS
    return False


def start_time(lines: Iterable[str]) -> float:
    """Return the Unix time from which submit times count, if a comment gives it, or else 0."""
    return next((float(found[1]) for found in map(_START.match, islice(lines, 200)) if found), 0.0)


def read_swf(
    lines: Iterable[str], jobs: Jobs, zero: float, wanted: Mapping[str, set[str]]
) -> list[str]:
    """Add the log's jobs to `jobs`, and return notes. Text above the first job is skipped."""
    rows, parts, width = RowFilter(_HEADINGS.split(","), wanted), _Parts(), 0
    for line, text in enumerate(lines, 1):
        fields = _fields(text)
        if not width and len(fields) > 3 and all(map(_NUMBER.fullmatch, fields[:3])):
            width = len(fields)
        if not (fields and width):
            continue
        try:
            _check_width(fields, width)
            job, time, length, status, user = (
                _number(fields[field]) for field in (_JOB, _SUBMIT, _RUN_TIME, _STATUS, _USER)
            )
            if status not in _PARTIAL:
                parts.summed_up.append(job)
            if wanted and (reason := rows.leaves_out(fields)):
                jobs.drop(line, reason)
            elif status in _PARTIAL:
                parts.records.extend((line, job, time, length, user))
            else:
                _add(jobs, zero, line, time, length, user)
        except BadRowError as problem:
            jobs.bad_row(line, problem)
    jobs.check_rows()
    rows.check()
    parts.add_to(jobs, zero)
    return ["Read the submit time, run time and user from fields 2, 4 and 12."]


def _check_width(fields: list[str], first: int) -> None:
    """Reject a line with too few fields, or with an extra number that may have shifted the rest."""
    shifted = len(fields) > FIELDS and len(fields) != first and _NUMBER.fullmatch(fields[FIELDS])
    if len(fields) < FIELDS or shifted:
        raise BadRowError(f"it has {len(fields)} fields, and a job has {max(FIELDS, first)}")


def _add(jobs: Jobs, zero: float, line: int, time: float, length: float, user: float) -> None:
    if min(time, length, user) < 0:
        jobs.drop(line, "have no user, submit time or run time")
    else:
        jobs.add(line, f"user {user:.15g}", zero + time, length)


class _Parts:
    """Collects the records of jobs that ran in parts. Such a job may also have a summary line."""

    def __init__(self) -> None:
        self.summed_up, self.records = array("d"), array("d")

    def add_to(self, jobs: Jobs, zero: float) -> None:
        """Add each job that has no summary line once, with the total length of its parts."""
        records = np.asarray(self.records).reshape(-1, 5)
        lines, numbers, times, lengths, users = records.T
        _, firsts, owners = np.unique(numbers, return_index=True, return_inverse=True)
        totals = np.bincount(owners, lengths.clip(min=0))
        stands = ~np.isin(numbers, self.summed_up) & (firsts[owners] == np.arange(len(records)))
        for at, line in enumerate(map(int, lines)):
            try:
                if stands[at]:
                    _add(jobs, zero, line, times[at], totals[owners[at]], users[at])
                else:
                    jobs.drop(line, "are parts of a job that counts once")
            except BadRowError as problem:
                jobs.bad_row(line, problem)


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise BadRowError(f"{shown(text)} is not a number")
