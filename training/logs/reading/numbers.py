"""Parses numbers and lengths of time as people and programs write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable

from pseudomarket_env.errors import InputError, shown, suggestion
from pseudomarket_env.training.logs.jobs import BadRowError

UNITS = {
    name: seconds
    for seconds, names in {
        1e-6: "micros microseconds",
        0.001: "ms millis milliseconds",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86_400: "d day days",
        604_800: "w week weeks",
    }.items()
    for name in names.split()
}

_DECORATION = re.compile(r"[\s'\u2019$\u20ac\u00a3\u00a5]")
_GROUPED = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?"),
}
_CLOCK = re.compile(
    r"(?:(\d{1,9})(?:-| days?,? ))?(\d{1,9}):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?"
)
_PART = re.compile(r"(\d{1,12}(?:[.,]\d{1,12})?)\s*([a-z]+)[\s,]*")


class AmbiguousError(ValueError):
    """A cell with two readings, which nothing in the file decides. The message names the flag."""


def unit_seconds(flag: str, unit: str | None) -> float | None:
    """Return the seconds in the unit that the user gave for `flag`, or None if none was given."""
    if unit is not None and str(unit).lower() not in UNITS:
        hint = suggestion(str(unit), ["seconds", "minutes", "hours", "days", "ms"])
        raise InputError(f"{flag}: no unit {shown(unit)}. {hint}")
    return None if unit is None else UNITS[unit.lower()]


def _marks(text: str) -> list[str]:
    """Return the decimal marks with which `text` would be a valid number."""
    return [mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text)]


class Numbers:
    """Reads the numbers of one file, with either decimal mark and any thousands separators.

    Args:
        mark: The decimal mark, or None to infer it.
        delimiter: The table's delimiter, which hints at the decimal mark.
        cells: Returns all the file's cells that may hold numbers, for when one alone is ambiguous.
    """

    def __init__(
        self, mark: str | None, delimiter: str, cells: Callable[[], Iterable[str]]
    ) -> None:
        self._mark, self._delimiter, self._cells = mark, delimiter, cells
        self._scanned = False

    def read(self, cell: str) -> float:
        if cell.isdecimal() and len(cell) < 100:
            return float(cell)
        text = _DECORATION.sub("", unicodedata.normalize("NFKC", cell))
        marks = _marks(text) if any(map(str.isdecimal, text)) else []
        if len(marks) == 2 and ("." in text or "," in text):
            marks = [self._settle(cell)]
        elif len(marks) == 1 and self._mark and marks != [self._mark]:
            raise BadRowError(f"{shown(cell)} does not have the decimal mark {self._mark!r}")
        if marks:
            plain = text.replace("," if marks[0] == "." else ".", "").replace(",", ".")
            if math.isfinite(number := float(plain)):
                return number
        raise BadRowError(f"{shown(cell)} is not a number")

    def _settle(self, cell: str) -> str:
        """Return the decimal mark for a cell such as "1,234", from the file's other numbers."""
        if self._mark is None and not self._scanned:
            self._scanned = True
            decided = (_marks(_DECORATION.sub("", other)) for other in self._cells())
            self._mark = next((marks[0] for marks in decided if len(marks) == 1), None)
        # Where the comma marks decimals, spreadsheets separate cells with semicolons or tabs.
        if self._mark is None and "." in cell and self._delimiter in ",|":
            return "."
        if self._mark is None:
            raise AmbiguousError(
                f"{shown(cell)} may hold decimals or thousands, and no other number tells. Pass "
                "--decimal point or --decimal comma"
            )
        return self._mark


def spelled_length(text: str, leading: float) -> float | None:
    """Return the seconds in "1h30m", "2 days", "PT90M", "1-02:30:00" or "1:30", or else None.

    `leading` is the seconds in a unit of the first of two fields. With 3600, "1:30" is an hour and
    a half, and with 60 it is a minute and a half.
    """
    if text.isdecimal():
        return None
    text = re.sub(r"^(\d+) ?h ?([0-5]\d)$", r"\1h\2m", text.lower())
    if clock := _CLOCK.fullmatch(text):
        days, first, second, third = clock.groups()
        unit = 3600 if third or days else leading
        rest = float(third.replace(",", ".")) if third else 0
        return int(days or 0) * 86_400 + int(first) * unit + int(second) * unit / 60 + rest
    if iso := re.fullmatch(r"p([\d.wd]*)(?:t([\d.hms]+))?", text):
        text = iso[1] + (iso[2] or "")
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in UNITS for _, unit in parts):
        return None
    return sum(float(number.replace(",", ".")) * UNITS[unit] for number, unit in parts)
