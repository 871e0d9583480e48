"""Finds a table's header, its delimiter and the columns that matter."""

import csv
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.training.logs.reading.numbers import UNITS

SACCT = "sacct -a -X -S now-90days --parsable2 -o JobID,User,Submit,Start,End,Elapsed"

_NAMES = {
    "user": "user username userid uid owner bidder login bookedby requester person pi name email",
    "submit": "submit submitted submittime submittedat submission submissiontime",
    "start": "start starttime startedat started starts startsat startdatetime begin begintime from "
    "fromtime timestamp datetime time",
    "end": "end endtime endedat ended ends endsat enddatetime finish finishtime finished stop "
    "stoptime until to totime",
    "duration": "duration elapsedraw elapsed runtime walltime length minutes hours seconds",
    "value": "value",
    "job": "jobid jobidraw",
    "submit day": "submitdate submissiondate",
    "start day": "startdate startday begindate fromdate date day bookingdate",
    "end day": "enddate endday finishdate todate",
}
"""For each role, the headings that it may have, the likeliest first."""

_DAY_ROLE = "start day"
_HEADER_LINES, _HEADER_WIDTH = 200, 30_000
_DELIMITERS = ",;\t|"
_QUALIFIERS = ("utc", "local", "hh", "mm", "ss")


@dataclass(frozen=True)
class Header:
    """A table's header.

    Attributes:
        line: The number of the header's last line, from 1.
        delimiter: The character between cells.
        headings: The text of each heading.
        columns: For each role that the table has, such as "user", the index of its column.
    """

    line: int
    delimiter: str
    headings: list[str]
    columns: dict[str, int]
    ranged: bool = False
    """Whether the start column holds ranges, such as "9:00-11:30"."""

    @property
    def is_slurm(self) -> bool:
        return sum(("job" in self.columns, self.delimiter == "|", "Elapsed" in self.headings)) >= 2

    def missing(self) -> list[str]:
        """Return the roles that a log needs and this header lacks."""
        has = self.columns.keys()
        needs = {
            "user": "user" in has,
            "start": bool(has & {"start", "submit"}),
            "duration": "duration" in has or has >= {"start", "end"},
        }
        return [role for role, met in needs.items() if not met]

    def unit(self, role: str) -> float | None:
        """Return the seconds in the unit that a heading names, as in "Duration (min)", or None."""
        parts = words(self.headings[self.columns[role]])
        if parts[-2:] == ["mm", "ss"] and "hh" not in parts and "h" not in parts:
            return 60
        return (
            1
            if parts[-1:] == ["raw"]
            else UNITS.get("".join(parts[-1:]) if parts[-1:] != ["day"] else "")
        )


def place_of(name: str, headings: list[str]) -> int | None:
    """Return the index of the column with this heading, or None.

    An exact match is preferred. Otherwise case and punctuation are ignored.
    """
    plain = "".join(words(name))
    alike = (place for place, each in enumerate(headings) if "".join(words(each)) == plain)
    return headings.index(name) if name in headings else next(alike, None)


def words(heading: str) -> list[str]:
    """Split a heading at punctuation and capitals, and return its words in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def _spellings(heading: str) -> set[str]:
    """Return a heading without case or punctuation, both with and without a final unit or zone."""
    whole = bare = words(heading)
    while len(bare) > 1 and bare[-1] != "day" and (bare[-1] in UNITS or bare[-1] in _QUALIFIERS):
        bare = bare[:-1]
    return {"".join(whole), "".join(bare), "".join(bare).removesuffix("in")} - {""}


def columns_of(headings: list[str], given: Mapping[str, str]) -> dict[str, int]:
    """Return the column index of each role. `given` are the headings that the user has named."""
    spelled = [_spellings(heading) for heading in headings]
    given = {_DAY_ROLE if role == "date" else role: heading for role, heading in given.items()}
    places = {role: place_of(heading, headings) for role, heading in given.items()}
    found = {role: place for role, place in places.items() if place is not None}
    # A --start-column that names the submission times only says when a job counts.
    submission = "start" in found and spelled[found["start"]] & {*_NAMES["submit"].split()}
    if submission:  # a job still lasts from its start to its end
        found["submit"], given["submit"] = found.pop("start"), given.pop("start")
    for role, names in _NAMES.items():
        free = [place for place in range(len(headings)) if place not in found.values()]
        fitting = [place for name in names.split() for place in free if name in spelled[place]]
        if fitting and role not in given:
            found[role] = fitting[0]
    # A date column with no time column beside it holds the whole moment.
    for role in ("submit", "start", "end"):
        if role not in found and role not in given and f"{role} day" in found:
            found[role] = found.pop(f"{role} day")
    if submission and "start" not in found:
        found["start"] = found.pop("submit")
    # A column that the user has named wins over one that would otherwise be preferred to it.
    if given.keys() & {"start", _DAY_ROLE} and "start" in found and not submission:
        found.pop("submit", None)
    for role, other in (("end", "duration"), ("duration", "end")):
        if role in given and other not in given:
            found.pop(other, None)
    return found


def find_header(lines: Iterable[str], given: Mapping[str, str]) -> Header | None:
    """Return the first line that names every needed column, or else the one that names most."""
    best: tuple[tuple[int, int], Header] | None = None
    first = [line[:_HEADER_WIDTH] for line in islice(lines, _HEADER_LINES)]
    for above, line in enumerate(first):
        for delimiter in _DELIMITERS:
            if 0 < line.count(delimiter) < 2000:
                # A quoted heading may go on over a few lines.
                reader = csv.reader(
                    first[above : above + 4], delimiter=delimiter, skipinitialspace=True
                )
                headings = [cell.strip() for cell in next(reader)]
                header = Header(
                    above + reader.line_num, delimiter, headings, columns_of(headings, given)
                )
                named = (place_of(heading, headings) for heading in given.values())
                if not header.missing() and None not in named:
                    return header
                score = (len(header.columns), sum(map(bool, headings)))
                if best is None or score > best[0]:
                    best = score, header
    return best[1] if best else None


def check_header(header: Header, given: Mapping[str, str]) -> None:
    """Raise `InputError` if a needed column is missing, and say which flag names it."""
    has = f"Line {header.line} has {', '.join(map(shown, header.headings[:12]))}."
    for role, heading in given.items():
        if place_of(heading, header.headings) is None:
            raise InputError(f"--{role}-column: no column {shown(heading)}. {has}")
    for role in header.missing():
        flags = "--duration-column or --end-column" if role == "duration" else f"--{role}-column"
        hint = f" For Slurm: {SACCT}" if "job" in header.columns else ""
        raise InputError(f"found no {role} column. {has} Name it with {flags}.{hint}")
