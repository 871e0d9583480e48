"""Checks a table's headings against its first rows, and stops if a column's role is ambiguous."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.training.logs.jobs import user_key
from pseudomarket_env.training.logs.reading.clocks import (
    has_date_and_time,
    is_whole_date,
    split_range,
    time_of_day,
    without_dummy_date,
    written_date,
)
from pseudomarket_env.training.logs.reading.columns import Header, words
from pseudomarket_env.training.logs.times import flag_text

UNKNOWN = {"", "-", "-1", "unknown", "null", "n/a", "#n/a", "none", "na", "nan", "nat", "invalid"}

_PEOPLE = "user username email mail owner pi requester booker by person login author creator"
_PEOPLE += " member customer organizer organiser researcher operator student staff employee"
_PEOPLE += " scientist observer applicant client contact guest"
_RUN_TIMES = "execution exec run runtime used actual elapsed duration"
_VAGUE_TIMES = ("timestamp", "datetime", "time")
_VAGUE_LENGTHS = ("walltime", "length", "minutes", "hours", "seconds")


class _Sample:
    """A table's first rows, with a copy of its columns' roles that the checks may correct."""

    def __init__(self, header: Header, rows: list[list[str]], given: Mapping[str, str]) -> None:
        self.headings, self.columns, self.given = header.headings, dict(header.columns), given
        width, last = len(self.headings), max(self.columns.values(), default=0)
        self.rows = [row for row in rows if len(row) > last and row[:width] != self.headings]

    def cells(self, place: int) -> list[str]:
        return [without_dummy_date(row[place]) if place < len(row) else "" for row in self.rows]

    def holds(self, place: int | None, test: Callable[[str], object]) -> bool:
        """Return whether the column exists, and over two thirds of its filled cells pass `test`.

        A few cells may fail, such as those in a row of totals.
        """
        cells = [] if place is None else self.cells(place)
        known = [cell[:200] for cell in cells if cell.lower() not in UNKNOWN]
        return sum(map(bool, map(test, known))) > len(known) * 2 / 3

    def unused(self) -> list[int]:
        used = self.columns.values()
        return [place for place, name in enumerate(self.headings) if name and place not in used]

    def headed(self, among: str) -> list[int]:
        """Return the unused columns whose heading has one of the words in `among`."""
        return [at for at in self.unused() if {*words(self.headings[at])} & {*among.split()}]

    def is_vague(self, role: str, names: tuple[str, ...]) -> bool:
        """Return whether the role's column was guessed from one of these ambiguous headings."""
        picked = role in self.columns and role not in self.given
        return picked and "".join(words(self.headings[self.columns[role]])).startswith(names)

    def name(self, place: int) -> str:
        return shown(self.headings[place])

    def flag(self, role: str, place: int) -> str:
        return flag_text(f"{role}-column", self.headings[place])


def settled(header: Header, rows: list[list[str]], given: Mapping[str, str], unit: bool) -> Header:
    """Return the header with its roles corrected by what the first `rows` hold.

    `given` are the headings that the user has named, and `unit` says whether the user has given the
    unit of the times. An ambiguous column raises `InputError`.
    """
    sample = _Sample(header, rows, given)
    if not {"user", "start"} & {*header.missing()}:
        _check_user(sample)
        ranged = sample.holds(sample.columns.get("start"), split_range)
        if ranged and sample.holds(sample.columns.get("end"), is_whole_date):
            sample.columns["end day"] = sample.columns.pop("end")
        if ranged and "end" not in sample.columns and "duration" not in given:
            sample.columns["end"] = sample.columns["start"]
        header = replace(header, ranged=ranged)
        _settle_dates(sample, ranged)
        for role in ("submit", "start") if not unit else ():
            _check_has_date(sample, role, ranged)
        _check_has_time(sample)
        _check_duration(sample)
    return replace(header, columns=sample.columns)


def _check_user(sample: _Sample) -> None:
    """Stop if the users were taken from "Name", and a person's column groups rows differently.

    A "Name" may be that of a room or a job. If the two columns match one to one, either will do.
    """
    if not sample.is_vague("user", ("name",)):
        return
    own = sample.columns["user"]
    names = list(map(user_key, sample.cells(own)))
    for other in sample.headed(_PEOPLE):
        pairs = zip(names, map(user_key, sample.cells(other)), strict=True)
        known = {pair for pair in pairs if all(pair)}
        if any(len(set(side)) < len(known) for side in zip(*known, strict=True)):
            raise InputError(
                f"the users may be under {sample.name(own)} or {sample.name(other)}, which group "
                f"the rows differently. Pass {sample.flag('user', other)} or "
                f"{sample.flag('user', own)}."
            )


def _settle_dates(sample: _Sample, ranged: bool) -> None:
    """Ignore the date column if the start column has dates of its own.

    A start with a heading such as "Timestamp" may only be when a form was filled in. If its dates
    differ from another column's, the user has to choose.
    """
    columns, start = sample.columns, sample.columns.get("start")
    if start is None or not sample.holds(start, _has_date):
        return
    day = columns.pop("start day", None)
    if day is not None and "date" in sample.given and not _same_dates(sample, start, day):
        if not sample.is_vague("start", _VAGUE_TIMES):
            raise InputError(
                f"{sample.name(start)} has dates of its own, unlike those of {sample.name(day)}. "
                f"Leave out --date-column, and pass {sample.flag('start', day)} if those count."
            )
        columns["start"] = day
    elif sample.is_vague("start", _VAGUE_TIMES) and not ranged and "date" not in sample.given:
        for other in [at for at in sample.unused() if sample.holds(at, written_date)]:
            if not _same_dates(sample, start, other):
                raise InputError(
                    f"a job may begin at its {sample.name(start)} or its {sample.name(other)}. "
                    f"Pass {_starting_on(sample, other)}, or {sample.flag('start', start)}."
                )


def _starting_on(sample: _Sample, dates: int) -> str:
    """Return the flags that start jobs at these dates, with any column of times of day."""
    clocks = [at for at in sample.unused() if sample.holds(at, _is_written_clock)]
    if clocks and sample.holds(dates, is_whole_date):
        return f"{sample.flag('date', dates)} {sample.flag('start', clocks[0])}"
    return sample.flag("start", dates)


def _has_date(cell: str) -> bool:
    return bool(written_date(cell) or re.fullmatch(r"\d{5,}([.,]\d*)?", cell))


def _same_dates(sample: _Sample, one: int, other: int) -> bool:
    pairs = zip(*(map(written_date, sample.cells(at)) for at in (one, other)), strict=True)
    return all(first == second for first, second in pairs if second)


def _check_has_date(sample: _Sample, role: str, ranged: bool) -> None:
    """Stop at times of day with no date, which would put every day's jobs in the same rounds."""
    columns, place = sample.columns, sample.columns.get(role)
    if place is None or columns.keys() & {f"{role} day", "start day"}:
        return
    if not sample.holds(place, _is_clock_range if ranged and role == "start" else _is_clock):
        return
    dated = [at for at in sample.unused() if sample.holds(at, written_date)]
    timed = [at for at in dated if not sample.holds(at, is_whole_date)]
    numeric = sample.holds(place, re.compile(r"[\d.,]+").fullmatch)
    if numeric and not dated:
        return
    ways = [sample.flag("date", at) for at in dated if at not in timed][:3]
    if timed:
        ends = f" {sample.flag('end', timed[1])}" if len(timed) > 1 and "end" in columns else ""
        ways.append(sample.flag("start", timed[0]) + ends)
    mend = f"Pass {' or '.join(ways)}" if ways else "Add a column with the dates, headed Date"
    otherwise = ". If they are no times of day, give their --time-unit" if numeric else ""
    raise InputError(f"{sample.name(place)} holds times of day without a date. {mend}{otherwise}.")


def _is_clock(cell: str) -> bool:
    return time_of_day(cell) is not None


def _is_clock_range(cell: str) -> bool:
    return _is_clock((split_range(cell) or [cell])[0])


def _is_written_clock(cell: str) -> bool:
    return _is_clock_range(cell) and bool(re.search(r":|m", cell, re.I))


def _check_has_time(sample: _Sample) -> None:
    """Stop if the starts are bare dates, and another column may hold their times of day."""
    start, end = sample.columns.get("start"), sample.columns.get("end")
    if start is None or "submit" in sample.columns or not sample.holds(start, is_whole_date):
        return
    ways = [way] if (way := _starting_on(sample, start)) != sample.flag("start", start) else []
    if end is None and "date" not in sample.given:
        timed = [at for at in sample.unused() if sample.holds(at, has_date_and_time)]
        ways += [sample.flag("start", at) for at in timed[:2]]
    problem = f"{sample.name(start)} holds dates without a time of day. "
    if sample.holds(end, _is_clock):
        raise InputError(f"{problem}Pass {ways[0] if ways else 'the times as --start-column'}.")
    if ways and "start" not in sample.given:
        raise InputError(
            f"{problem}Pass {' or '.join(ways)}, or {sample.flag('start', start)} if the day is "
            "all that counts."
        )


def _check_duration(sample: _Sample) -> None:
    """Stop if a vague duration, such as "walltime", stands beside a column of run times.

    A "walltime" is often the limit that was requested, and not the time that was used.
    """
    if sample.columns.keys() >= {"start", "end"} or not sample.is_vague("duration", _VAGUE_LENGTHS):
        return
    own = sample.columns["duration"]
    for other in sample.headed(_RUN_TIMES):
        if sample.holds(other, lambda cell: re.match(r"\d|P", cell) and not written_date(cell)):
            raise InputError(
                f"a job's duration may be its {sample.name(own)} or its {sample.name(other)}. "
                f"Pass {sample.flag('duration', other)} or {sample.flag('duration', own)}."
            )
