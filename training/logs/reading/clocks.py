"""Parses times of day and ranges of them, and recognises cells that hold a date."""

import re
from functools import lru_cache

_CLOCK = re.compile(
    r"(\d{1,2})(?:[:.h]?([0-5]\d)(?:[:.]([0-6]\d(?:[.,]\d+)?))?|h)?\s*(?:([ap])\.?m\.?)?"
)
_DAY_FRACTION = re.compile(r"0[.,](\d|25|75|\d{3,})")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = re.compile(
    r"(?<![\d.:])(?:\d{4}([./-])\d\d?\1\d\d?|\d\d?([/-]) ?\d\d?\2 ?\d{2,4}"
    r"|\d\d?\. ?\d\d?\. ?\d{4}|(?:19|20)\d\d[01]\d[0-3]\d(?=t|$)"
    rf"|\d\d?[ -]{_MONTH},?[ -]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})(?![\d:])"
)
_DASH = re.compile(r"\s+(?:-+|to|until)\s+|\s*[\u2013\u2014]\s*|/(?=\d{4}-)")
_HALF = re.compile(r"[ap]\.?m\.?$", re.IGNORECASE)
_LAST_CLOCK = re.compile(r"(?:^|(?<=[\sT]))(\d\d?(?:[:.h]?\d\d){0,2} ?(?:[apAP]\.?[mM]\.?)?)$")
_TIGHT_RANGE = re.compile(r"(.* (\d\d?:\d\d))-(\d\d?:\d\d)")
_DUMMY_DATE = re.compile(r"(1899-12-3[01]|1900-01-0[01]|3[01][./]12[./]1899|12/3[01]/1899)[ T]")


def written_date(cell: str) -> str | None:
    """Return the part of a cell that looks like a date, or None. It does not parse the date."""
    found = _DATE.search(cell[:100].lower())
    return found[0] if found else None


def is_whole_date(cell: str) -> bool:
    """Return whether the cell is a date with no time of day."""
    day = written_date(cell)
    return day is not None and not re.search(r"\d", cell.lower().replace(day, ""))


def has_date_and_time(cell: str) -> bool:
    """Return whether the cell is a date with a time of day."""
    return bool(written_date(cell)) and not is_whole_date(cell)


def without_dummy_date(cell: str) -> str:
    """Remove the date around 1900 that spreadsheets and pandas put before a bare time of day."""
    return cell[found.end() :] if (found := _DUMMY_DATE.match(cell)) else cell


def time_of_day(cell: str) -> float | None:
    """Return the seconds since midnight, or None if the cell is not a time of day.

    It reads forms such as "9", "09.30", "0930", "9:30 pm" and a spreadsheet's "0.375".
    """
    if len(cell) > 24:
        return None
    if _DAY_FRACTION.fullmatch(cell):
        return round(float(cell.replace(",", ".")) * 86_400)
    if not (clock := _CLOCK.fullmatch(cell.lower())) or int(clock[1]) > (12 if clock[4] else 24):
        return None
    return clock_seconds(*clock.groups())


def clock_seconds(hour: str, minute: str | None, second: str | None, half: str | None) -> float:
    """Return the seconds since midnight. `half` is "a" for am, "p" for pm, or None."""
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return (hours * 60 + int(minute or 0)) * 60 + float((second or "0").replace(",", "."))


def may_be_afternoon(cell: str) -> bool:
    """Return whether a time of day could be on a 12-hour clock, and lacks am or pm."""
    time = time_of_day(cell)
    plain = time is not None and not cell.startswith("0") and not _HALF.search(cell)
    return plain and 3600 <= (time or 0) < 13 * 3600


@lru_cache(maxsize=2**12)
def split_range(cell: str) -> tuple[str, str] | None:
    """Return the ends of "9:00-11:30", "9 to 11 am" or "2024-03-13 09:00 - 11:30", or None."""
    if len(ends := _ends(cell)) != 2:
        return None
    first, last = ends
    if (end := time_of_day(last)) is None:
        return (first, last) if written_date(first) and written_date(last) else None
    dated = has_date_and_time(first)
    clock = found[1] if dated and (found := _LAST_CLOCK.search(first)) else first
    if (start := time_of_day(clock)) is None:
        return None
    # If only one end has am or pm, the other gets whichever keeps the range within 12 hours.
    if _HALF.search(last) and may_be_afternoon(clock.lstrip("0")):
        first += " am" if (end - start % 43_200 - 1) % 86_400 < 43_200 else " pm"
    elif _HALF.search(clock) and may_be_afternoon(last.lstrip("0")):
        last += " am" if (end % 43_200 - start - 1) % 86_400 < 43_200 else " pm"
    return first, last


def _ends(cell: str) -> list[str]:
    if len(cell) > 100:
        return []
    if len(ends := _DASH.split(cell)) > 1:
        return ends
    if not written_date(cell):
        return [end.strip() for end in cell.split("-")]
    # After a date, a hyphen without spaces may begin a UTC offset, as in "09:00-05:00". It is read
    # as a range only if the second time is the later one.
    tight = _TIGHT_RANGE.fullmatch(cell)
    return [tight[1], tight[3]] if tight and tight[2].zfill(5) < tight[3].zfill(5) else []
