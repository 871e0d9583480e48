"""Moments in time, as people and programs write them. Without a zone, a time is read as UTC."""

import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache

from dateutil import parser

from pseudomarket_env.errors import shown
from pseudomarket_env.training.logs.jobs import BadRowError
from pseudomarket_env.training.logs.numbers import UNITS, AmbiguousError, Numbers

_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_DAYS = (25_569, 73_050)
"""1970 to 2100, as spreadsheets count days."""
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"cst": -6, "bst": 1}

_TIME = re.compile(
    r"(?:^|(?<=\d)t|[\s,_]+(?:at\s+)?)(?P<hour>\d{1,2})"
    r"(?:[:.h](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-6]\d(?:[.,]\d+)?))?(?![\d.]\d)|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    rf"\s*(?P<zone>(?:{'|'.join(_ZONES)})\b)?"
    r"(?:\s*(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_YEAR_LAST = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_NUMERIC = re.compile(r"[\d.,\s']+(e\+?\d+)?")


def _split(text: str) -> tuple[str, float]:
    """The date, and the seconds into that day in UTC."""
    first = _YEAR_LAST.match(text)
    if not (time := _TIME.search(text, first.end() if first else 0)):
        return text, 0.0
    hour, minute, second, half, zone, sign, hours, minutes = time.groups()
    if int(hour) > (12 if half else 24):
        raise ValueError
    clock = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = _ZONES.get(zone, 0) * 60
    if sign:
        offset += (int(hours) * 60 + int(minutes or 0)) * (1 if sign == "+" else -1)
    seconds = (clock * 60 + int(minute or 0) - offset) * 60 + float(
        (second or "0").replace(",", ".")
    )
    return f"{text[: time.start()]} {text[time.end() :]}".strip(), seconds


@lru_cache(maxsize=2**16)
def _day(text: str, day_first: bool) -> int:
    """Days since 1970. The two defaults expose a date that lacks its year, month or day."""
    if numbers := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, numbers.group(1, 3, 4))
        year += 0 if year > 99 else 1900 if year >= 69 else 2000
        month, day = (second, first) if day_first else (first, second)
        return date(year, month, day).toordinal() - _EPOCH
    with warnings.catch_warnings(action="error"):
        one, other = (parser.parse(text, default=datetime(n + 1999, n, n)) for n in (1, 3))
    if one != other or one.tzinfo or one.hour or one.minute:
        raise ValueError
    return int(one.toordinal()) - _EPOCH


class Dates:
    """Reads a file's moments as seconds. `cells` goes through all of them, to settle a doubt."""

    def __init__(
        self,
        day_first: bool | None,
        unit: float | None,
        numbers: Numbers,
        cells: Callable[[], Iterable[str]],
    ) -> None:
        self._day_first, self._unit, self._numbers, self._cells = day_first, unit, numbers, cells
        self.notes: list[str] = []

    def read(self, cell: str) -> float:
        text = cell.lower()
        try:
            if _NUMERIC.fullmatch(text) and not _YEAR_LAST.match(text) and text.count(".") < 2:
                return self._count(cell)
            if cell[:4].isdecimal() and "." not in (cell[4:5], cell[13:14]):
                with suppress(ValueError):
                    moment = datetime.fromisoformat(cell)
                    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            day, seconds = _split(text)
            return _day(day, self._is_day_first(day, cell)) * 86_400 + seconds
        except (AmbiguousError, BadRowError):
            raise
        except (ValueError, OverflowError, Warning):
            order = {None: "", True: ", day first", False: ", month first"}[self._day_first]
            raise BadRowError(f"{shown(cell)} is not a date and time{order}") from None

    def _is_day_first(self, day: str, cell: str) -> bool:
        if self._day_first is None:
            numbers = _YEAR_LAST.search(day)
            if not numbers or day[:4].isdecimal() or int(numbers[1]) == int(numbers[3]):
                return False
            self._day_first = self._order_shown()
            if self._day_first is None and numbers[2] == ".":
                self._day_first = True
                self.notes.append("Dates with dots were read day first. --date-order changes that.")
            if self._day_first is None:
                raise AmbiguousError(
                    f"{shown(cell)} may have the day or the month first, and no other date tells. "
                    "Pass --date-order day-first or --date-order month-first"
                )
        return self._day_first

    def _order_shown(self) -> bool | None:
        for cell in self._cells():
            if not cell[:4].isdecimal() and (numbers := _YEAR_LAST.search(cell)):
                first, second = int(numbers[1]), int(numbers[3])
                if (first > 12) != (second > 12):
                    return first > 12
        return None

    def _count(self, cell: str) -> float:
        """A bare number: a date without separators, or a count of units since some start."""
        if self._unit is None and len(cell) in (8, 12, 14) and re.fullmatch(r"(19|20)\d+", cell):
            with suppress(ValueError):
                moment = datetime.strptime(cell.ljust(14, "0"), "%Y%m%d%H%M%S")
                return moment.replace(tzinfo=UTC).timestamp()
        number = self._numbers.read(cell)
        if self._unit is None:
            low, high = _SPREADSHEET_DAYS
            wholes = (re.match(r"\d{1,20}", other) for other in self._cells())
            days = low <= number < high and all(low <= int(w[0]) < high for w in wholes if w)
            name = "days" if days else "ms" if number > 1e11 else "seconds"
            self._unit = UNITS[name]
            self.notes.append(
                f"Times that are numbers were read as {name}. --time-unit changes that."
            )
        # Spreadsheets keep fractions of a day to about a second.
        return round(number * self._unit, 0 if self._unit > 3600 else 6)
