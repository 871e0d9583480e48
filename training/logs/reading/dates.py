"""Parses dates and times as people and programs write them. A time without a zone is UTC."""

import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache

from dateutil import parser

from pseudomarket_env.errors import shown
from pseudomarket_env.training.logs.jobs import BadRowError
from pseudomarket_env.training.logs.reading.clocks import clock_seconds
from pseudomarket_env.training.logs.reading.numbers import UNITS, AmbiguousError, Numbers

_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
DATE_ORDERS = tuple(_ORDERS)
_START = datetime(1970, 1, 1)
_EPOCH = _START.toordinal()
_SPREADSHEET_DAYS = (25_569, 73_050)
"""1970 to 2100, as spreadsheets count days."""
_ZONES: dict[str, float] = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"cst": -6, "bst": 1, "wet": 0, "west": 1, "msk": 3, "ist": 5.5, "sgt": 8, "hkt": 8}
_ZONES |= {"kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}

_TIME = re.compile(
    r"(?:^|(?<=\d)t|[\s,_]+(?:at\s+)?)(?P<hour>\d{1,2})"
    r"(?:[:.h](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-6]\d(?:[.,]\d+)?))?(?![\d.]\d)|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    rf"\s*(?P<zone>(?:{'|'.join(_ZONES)})\b)?"
    r"(?:\s*(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_NUMERIC = re.compile(r"[\d.,\s']+(e\+?\d+)?")
_COMPACT = re.compile(r"((?:19|20)\d{6})[ _]?(\d{4}|\d{6})?")


def local_time_of_day(cell: str, moment: float) -> float:
    """Return the seconds since midnight that a date and time shows, ignoring its zone."""
    time = _TIME.search(cell.lower(), 6)
    return clock_seconds(*time.groups()[:4]) if time else moment % 86_400


def _day_and_seconds(text: str) -> tuple[str, float]:
    """Do as `_split` does, but cache the time of day where it comes last, since times repeat."""
    if (cut := text.rfind(" ", 0, max(text.find(":"), 0))) > 0 and text[cut - 1].isdecimal():
        rest, seconds = _split_time(text[cut:])
        if not rest:
            return text[:cut], seconds
    return _split(text)


@lru_cache(maxsize=2**17)
def _split_time(text: str) -> tuple[str, float]:
    return _split(text)


def _split(text: str) -> tuple[str, float]:
    """Return the text of the date, and the seconds from that day's midnight in UTC."""
    first = _YEAR_LAST.match(text)
    if not (time := _TIME.search(text, first.end() if first else 0)):
        return text, 0.0
    hour, minute, second, half, zone, sign, hours, minutes = time.groups()
    if int(hour) > (12 if half else 24):
        raise ValueError
    offset = _ZONES.get(zone, 0) * 60
    if sign:
        offset += (int(hours) * 60 + int(minutes or 0)) * (1 if sign == "+" else -1)
    seconds = clock_seconds(hour, minute, second, half) - offset * 60
    return f"{text[: time.start()]} {text[time.end() :]}".strip(), seconds


@lru_cache(maxsize=2**16)
def _day(text: str, order: str | None) -> int:
    """Return a date as days since 1970."""
    if numbers := _YEAR_LAST.fullmatch(text):
        fields = dict(zip(_ORDERS[order or "day-first"], numbers.group(1, 3, 4), strict=True))
        year, month, day = (int(fields[field]) for field in "ymd")
        year += 0 if year > 99 else 1900 if year >= 69 else 2000
        return date(year, month, day).toordinal() - _EPOCH
    # dateutil fills a missing year, month or day from its default. Parsing with two different
    # defaults reveals such an incomplete date.
    with warnings.catch_warnings(action="error"):
        one, other = (parser.parse(text, default=datetime(n + 1999, n, n)) for n in (1, 3))
    if one != other or one.tzinfo or one.hour or one.minute:
        raise ValueError
    return int(one.toordinal()) - _EPOCH


class Dates:
    """Reads the dates and times of one file as seconds.

    Args:
        order: The order of a date's numbers, or None to infer it.
        unit: The seconds in a unit of times that are bare numbers, or None to infer it.
        numbers: The reader of the file's numbers.
        cells: Returns all the file's cells that hold dates, for when one alone is ambiguous.
    """

    def __init__(
        self,
        order: str | None,
        unit: float | None,
        numbers: Numbers,
        cells: Callable[[], Iterable[str]],
    ) -> None:
        self._order, self._unit, self._numbers, self._cells = order, unit, numbers, cells
        self.notes: list[str] = []
        self.assumed_unit: str | None = None
        self._given_order = order
        self._are_days: bool | None = None

    def read(self, cell: str) -> float:
        # ISO 8601 is tried first, because it is common and quick to parse.
        if cell[4:5] == "-" or cell[8:9] == "T":
            try:
                moment = datetime.fromisoformat(cell)
            except ValueError:
                pass
            else:
                if cell[13:14] != ".":  # 09.30 is half past nine, and no fraction
                    return (
                        moment.timestamp() if moment.tzinfo else (moment - _START).total_seconds()
                    )
        text = cell.lower()
        try:
            if _NUMERIC.fullmatch(text) and not _YEAR_LAST.match(text) and text.count(".") < 2:
                return self._count(cell)
            day, seconds = _day_and_seconds(text)
            return _day(day, self._order or self._settle(day, cell)) * 86_400 + seconds
        except (AmbiguousError, BadRowError):
            raise
        except (ValueError, ArithmeticError, Warning):
            order = f", {self._order}" if self._order else ""
            raise BadRowError(f"{shown(cell)} is not a date and time{order}") from None

    def read_day(self, cell: str) -> float:
        """Return the midnight that begins a moment's day, in the moment's own time zone."""
        moment = self.read(cell)
        return moment - local_time_of_day(cell, moment)

    def _settle(self, day: str, cell: str) -> str | None:
        """Find the order of a date's numbers from all the file's dates, if this one needs it."""
        if not (numbers := _YEAR_LAST.fullmatch(day)):
            return None
        firsts, seconds, lasts = set[int](), set[int](), set[int]()
        for other in self._cells():
            if found := _YEAR_LAST.match(other):
                firsts.add(int(found[1]))
                seconds.add(int(found[3]))
                lasts.add(int(found[4]))
                if len(numbers[4]) == 4 and max(int(found[1]), int(found[3])) > 12:
                    break
        day_first, month_first = (max(each, default=0) > 12 for each in (firsts, seconds))
        if len(lasts) > len(firsts) and max(lasts) <= 31 and not month_first:
            raise AmbiguousError(
                f"{shown(cell)} may have the year first or last. Pass --date-order year-first, "
                "day-first or month-first"
            )
        if not (day_first or month_first) and numbers[2] == ".":
            self.notes.append("Dates with dots were read day first. --date-order changes that.")
        elif not (day_first or month_first) and len(firsts | seconds) > 1:
            raise AmbiguousError(
                f"{shown(cell)} may have the day or the month first, and no other date tells. "
                "Pass --date-order day-first or --date-order month-first"
            )
        self._order = "month-first" if month_first else "day-first"
        return self._order

    def _all_are_days(self) -> bool:
        """Return whether every number could be a spreadsheet's day number, or its 0 for none."""
        if self._are_days is None:
            low, high = _SPREADSHEET_DAYS
            wholes = (int(w[0]) for each in self._cells() if (w := re.match(r"\d{1,20}", each)))
            self._are_days = all(low <= whole < high or whole == 0 for whole in wholes)
        return self._are_days

    def _count(self, cell: str) -> float:
        """Read a bare number, as a date without separators or as a count of some unit."""
        if cell == "0":
            return 0.0  # This is 0 in any unit, so it must not settle the file's unit.
        if self._unit is None and (compact := _COMPACT.fullmatch(cell)):
            with suppress(ValueError):
                digits = (compact[1] + (compact[2] or "")).ljust(14, "0")
                moment = datetime.strptime(digits, "%Y%m%d%H%M%S")
                return moment.replace(tzinfo=UTC).timestamp()
        if self._unit is None and self._given_order and re.fullmatch(r"\d{5,8}", cell):
            digits = cell.zfill(len(cell) + len(cell) % 2)  # A spreadsheet drops the zero in front.
            with suppress(ValueError):
                if len(cell) > 5 or not self._all_are_days():
                    date = f"{digits[:2]}.{digits[2:4]}.{digits[4:]}"
                    return _day(date, self._given_order) * 86_400
        number = self._numbers.read(cell)
        if self._unit is None:
            days = _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1] and self._all_are_days()
            name = "days" if days else "ms" if number > 1e11 else "seconds"
            self._unit, self.assumed_unit = UNITS[name], name
            self.notes.append(
                f"Times that are numbers were read as {name}. --time-unit changes that."
            )
        # Spreadsheets keep fractions of a day to about a second.
        return round(number * self._unit, 0 if self._unit > 3600 else 6)
