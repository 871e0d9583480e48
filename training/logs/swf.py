"""The Standard Workload Format: `;` comments, then 18 numbers for each job, -1 if unknown."""

import math
import re
from collections.abc import Iterable
from itertools import islice

from pseudomarket_env.errors import shown
from pseudomarket_env.training.logs.jobs import BadRowError, Jobs

FIELDS = 18
_SUBMIT, _RUN_TIME, _USER = 1, 3, 11
_NUMBER = re.compile(r"-?\d+([.,]\d*)?")


def _fields(line: str) -> list[str]:
    """A spreadsheet may have put its own separator between the fields."""
    fields = line.split()
    if not fields or fields[0].lstrip('"').startswith((";", "#")):
        return []
    if len(fields) == FIELDS and ";" not in line and not fields[0].endswith(","):
        return fields
    return (line.replace(";", " ") if ";" in line else line.replace(",", " ")).split()


def _is_job(fields: list[str]) -> bool:
    return len(fields) == FIELDS and all(map(_NUMBER.fullmatch, fields))


def looks_like_swf(lines: Iterable[str]) -> bool:
    """Whether one of the first lines that are no comments is a job."""
    return any(map(_is_job, islice(filter(None, map(_fields, lines)), 20)))


def read_swf(lines: Iterable[str], jobs: Jobs) -> None:
    """Add the jobs. Lines above the first that do not start with a number are titles."""
    started = False
    for number, line in enumerate(lines, 1):
        fields = _fields(line)
        started = started or (len(fields) > 3 and all(map(_NUMBER.fullmatch, fields[:3])))
        if not (fields and started):
            continue
        try:
            if len(fields) != FIELDS:
                raise BadRowError(f"it has {len(fields)} fields, and a job has {FIELDS}")
            time, length, user = (_number(fields[field]) for field in (_SUBMIT, _RUN_TIME, _USER))
            if min(time, length, user) < 0:
                jobs.drop(number, "have no user, submit time or run time")
            else:
                jobs.add(number, f"user {user:.15g}", time, length)
        except BadRowError as problem:
            jobs.bad_row(number, problem)


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise BadRowError(f"{shown(text)} is not a number")
