"""Finds when a row's job counts and how long it lasts, from whichever columns the table has."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from pseudomarket_env.errors import shown
from pseudomarket_env.training.logs.jobs import BadRowError
from pseudomarket_env.training.logs.reading.clocks import (
    is_whole_date,
    may_be_afternoon,
    split_range,
    time_of_day,
    without_dummy_date,
)
from pseudomarket_env.training.logs.reading.columns import Header
from pseudomarket_env.training.logs.reading.dates import Dates, local_time_of_day
from pseudomarket_env.training.logs.reading.numbers import AmbiguousError, Numbers, spelled_length
from pseudomarket_env.training.logs.times import DAY

Cells = dict[str, str]
"""The cells of one row, by role."""

REMEMBERED = 2**16
"""How many parsed cells a cache keeps."""


@dataclass(frozen=True)
class Conventions:
    """The formats and units that the user has given. None means that the file has to show it."""

    date_order: str | None = None
    decimal_mark: str | None = None
    time_unit: float | None = None
    duration_unit: float | None = None


class Timing:
    """Reads the time and the length of each job in a table.

    Args:
        header: The table's header.
        conventions: The formats and units that the user has given.
        numbers: The reader of the file's numbers.
        rows: Returns all the rows that count, for when one alone is ambiguous.
        column_cells: Returns all the cells of the columns with the given roles.

    Attributes:
        when: The role of the column at whose time a job counts, "submit" or "start".
        from_ends: Whether a length is the end minus the start, and not read from a duration.
    """

    def __init__(
        self,
        header: Header,
        conventions: Conventions,
        numbers: Numbers,
        rows: Callable[[], Iterator[Cells]],
        column_cells: Callable[..., Iterator[str]],
    ) -> None:
        self._header, self._numbers, self._rows, roles = header, numbers, rows, header.columns
        self.when = "submit" if "submit" in roles else "start"
        dated = [f"{r} day" if f"{r} day" in roles else r for r in ("submit", "start", "end")]
        if "start day" in roles and "end day" not in roles:
            dated.remove("end")
        unit = conventions.time_unit or header.unit(self.when)
        # Beside a date, a number of hours or minutes counts from its midnight.
        self._clock_unit = unit if "start day" in roles and unit in (60, 3600) else None
        unit = None if self._clock_unit else unit
        self._dates = Dates(conventions.date_order, unit, numbers, lambda: column_cells(*dated))
        self._notes: dict[str, None] = {}
        self._unit = conventions.duration_unit
        if "duration" in roles:
            self._unit = self._unit or header.unit("duration")
        # Days and durations repeat, and reading them is most of a row's cost.
        self._day = lru_cache(REMEMBERED)(self._dates.read_day)
        self._length = lru_cache(REMEMBERED)(self._read_length)
        self._has_24_hours, self._last_day, self._beside_dates = False, 0, False
        self.length_unit_is_assumed = False
        # A start and an end are preferred to a duration, because they need no unit. A duration wins
        # if the user gave its unit, or in Slurm, where it leaves out time spent suspended.
        self.from_ends = roles.keys() >= {"start", "end"} and not (
            "duration" in roles and (header.is_slurm or conventions.duration_unit)
        )
        if self.from_ends:
            self._look_at_whole_dates()

    @property
    def notes(self) -> list[str]:
        """The conventions that were assumed."""
        return [*self._dates.notes, *self._notes]

    @property
    def assumed_time_unit(self) -> str | None:
        """Where times are bare numbers, the unit that their size suggested."""
        return self._dates.assumed_unit

    def both_lengths(self, rows: list[Cells]) -> tuple[list[float], list[float]]:
        """Return the lengths from start and end, and from the duration, of rows that give both."""
        by_ends, by_duration, self._beside_dates = [], [], False
        for row in rows:
            with suppress(BadRowError, AmbiguousError):
                cells = self._plain(row)
                pair = self._until_end(cells, self.start(cells)), self._length(cells["duration"])
                if min(pair) > 0:
                    by_ends.append(pair[0])
                    by_duration.append(pair[1])
        return by_ends, by_duration

    def read(self, cells: Cells) -> tuple[float, float]:
        """Return the moment at which the job counts, and its length, in seconds."""
        cells = self._plain(cells)
        time = self._moment(cells, self.when)
        if not self.from_ends:
            return time, self._length(cells["duration"])
        length = self._until_end(cells, time if self.when == "start" else self.start(cells))
        return time, length + self._last_day * (length >= 0)

    def start(self, cells: Cells) -> float:
        """Return the moment at which the job starts."""
        return self._moment(self._plain(cells), "start")

    def _look_at_whole_dates(self) -> None:
        """Decide how to read lengths if every job starts and ends at midnight.

        A duration column is then more precise. Without one, the last day is included if some job
        starts and ends on the same date.
        """
        seen = same_day = False
        for row in self._rows():
            with suppress(BadRowError, AmbiguousError):
                cells = self._plain(row)
                length = self._until_end(cells, start := self._moment(cells, "start"))
                if start % DAY or length % DAY:
                    return
                written = is_whole_date(cells["end"]) or re.fullmatch(r"\d{5}", cells["end"])
                seen, same_day = True, same_day or bool(written and length == 0)
        if seen and "duration" in self._header.columns:
            self.from_ends, self._beside_dates = False, True
        elif same_day:
            self._last_day = DAY
            self._note("A job includes the day of its end, as some end on the date of their start.")
        elif seen:
            self._note("A job ends as the day of its end begins. If not, add a duration column.")

    def _plain(self, cells: Cells) -> Cells:
        """Return the cells with a range split in two, and a spreadsheet's dummy date removed."""
        if "start day" in cells:
            ends = cells.keys() & {"start", "end"}
            cells = cells | {role: without_dummy_date(cells[role]) for role in ends}
        columns = self._header.columns
        if not self._header.ranged or "split" in cells:
            return cells
        if not (pair := split_range(cells["start"])):
            raise BadRowError(f"{shown(cells['start'])} is not a range of times")
        shared = columns.get("end") == columns["start"]
        return cells | {"split": "", "start": pair[0]} | ({"end": pair[1]} if shared else {})

    def _moment(self, cells: Cells, role: str) -> float:
        """Return the moment in one cell. A bare time of day takes its date from another column."""
        day = cells.get(f"{role} day") or cells.get("start day")
        if day is None:
            return self._dates.read(cells[role])
        if (time := self._time_of_day(cells[role])) is not None:
            return self._day(day) + time
        if re.fullmatch(r"([01]?\d|2[0-3])[.,]\d+", cells[role]):
            raise AmbiguousError(
                f"{shown(cells[role])} is not a time of day. If the times are decimal hours, so "
                "that 8.5 is 8:30, pass --time-unit hours. Otherwise write them with a colon"
            )
        if re.fullmatch(r"\d{1,4}([.,]\d*)?", cells[role]):
            raise BadRowError(f"{shown(cells[role])} is not a time of day")
        return self._dates.read(cells[role])

    def _time_of_day(self, cell: str) -> float | None:
        if self._clock_unit and re.fullmatch(r"\d{1,4}([.,]\d+)?", cell):
            return round(float(cell.replace(",", ".")) * self._clock_unit)
        return time_of_day(cell)

    def _until_end(self, cells: Cells, start: float) -> float:
        """Return the seconds from `start` to the end. An end without a date is within a day."""
        dated = "start day" in cells or not cells["end"].replace(".", "").isdecimal()
        if "end day" in cells or not dated or (time := self._time_of_day(cells["end"])) is None:
            return self._moment(cells, "end") - start
        begun = start % DAY if "start day" in cells else local_time_of_day(cells["start"], start)
        if time < begun < 13 * 3600 and (self._clock_unit or may_be_afternoon(cells["end"])):
            self._check_24_hours(cells["end"])
        return time - begun + DAY * (time < begun)

    def _check_24_hours(self, cell: str) -> None:
        """Stop unless the file uses a 24-hour clock, since 9:00 to 5:00 may be 8 hours or 20."""
        for row in self._rows() if not self._has_24_hours else ():
            with suppress(BadRowError):
                end = self._plain(row)["end"]
                if (self._time_of_day(end) or 0) >= 13 * 3600 and "m" not in end.lower():
                    self._has_24_hours = True
                    break
        if not self._has_24_hours:
            raise AmbiguousError(
                f"the end {shown(cell)} may be in the afternoon or the next morning. Write the "
                "times with am and pm, or with two digits for the 24 hours"
            )

    def _read_length(self, cell: str) -> float:
        leading = 60 if self._header.is_slurm or self._unit in (1, 60) else 3600
        change = "--duration-unit changes that."
        if (length := spelled_length(cell, leading)) is not None:
            if cell.count(":") == 1 and not (self._unit or self._header.is_slurm):
                self._note(f"Durations such as 1:30 were read as hours and minutes. {change}")
            return length
        number = self._numbers.read(cell)
        if self._unit is None and self._beside_dates:
            raise AmbiguousError(f"the duration {shown(cell)} has no unit. Pass --duration-unit")
        if self._unit is None:
            self.length_unit_is_assumed = True
            self._note(f"Durations that are numbers were read as seconds. {change}")
        return number * (self._unit or 1)

    def _note(self, text: str) -> None:
        self._notes[text] = None
