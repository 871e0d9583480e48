"""Filters a log's rows: keeps those that `--where` selects, and drops cancelled bookings."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

from pseudomarket_env.errors import InputError, shown, suggestion
from pseudomarket_env.training.logs.jobs import CANCELLED, user_key
from pseudomarket_env.training.logs.reading.clocks import written_date
from pseudomarket_env.training.logs.reading.columns import place_of, words
from pseudomarket_env.training.logs.reading.numbers import AmbiguousError
from pseudomarket_env.training.logs.times import WARNING, flag_text

Where = Mapping[str, object] | Sequence[str] | str
"""A value or a list of values by heading, or texts of the form COLUMN=VALUE."""

_CALLED_OFF = re.compile(
    r"^(?!.*\b(not|non|cancell?ation (denied|declined|rejected))\b)"
    r".*\b(cancell?ed|cancel$|cancell?ation$|rejected|declined|denied|deleted|withdrawn)\b",
    re.IGNORECASE,
)
_STATUS = re.compile(r"(booking|reservation|event|request|approval)?(status|state)|approval")
_JOB = re.compile(r"job(id|idraw|number|no|name)?")
_SWITCH = re.compile(r"(is)?(cancell?ed|deleted)(at|on|date|time)?|cancell?ation(date|time)")
_NO = re.compile(r"-*|0(\.0)?|n|no|f|false|null|\\n|none|n/?a|nan|nat|0000-00-00.*", re.IGNORECASE)
_YES = re.compile(r"1(\.0)?|y|yes|t|true|x|\d{9,}", re.IGNORECASE)
_MOST_VALUES = 200

_key = lru_cache(2**12)(user_key)


def wanted_values(where: Where | None) -> dict[str, set[str]]:
    """Parse `where` into the set of accepted values for each heading."""
    pairs: list[tuple[str, object]] = []
    if isinstance(where, Mapping):
        for heading, given in where.items():
            several = given if isinstance(given, list | tuple | set) else [given]
            pairs += [(str(heading), value) for value in several]
    else:
        for text in [where] if isinstance(where, str) else where or ():
            heading, equals, value = str(text).partition("=")
            if not (equals and heading.strip()) or heading.endswith(("!", "<", ">")):
                raise InputError(f"where: {shown(text)} is not COLUMN=VALUE, as in Room=A12.")
            pairs.append((heading.strip(), value))
    wanted: dict[str, set[str]] = {}
    for heading, each in pairs:
        wanted.setdefault(heading, set()).add(_key(str(each)))
    return wanted


class RowFilter:
    """Decides which rows of a table count.

    Args:
        headings: The table's headings.
        wanted: The accepted values, by heading.
        read: The indices of the columns that the reader uses.

    Attributes:
        others: The indices of the columns that neither the filter nor the reader uses.
    """

    def __init__(
        self, headings: list[str], wanted: Mapping[str, set[str]], read: Collection[int] = ()
    ) -> None:
        self._headings, self._wanted = headings, dict[int, set[str]]()
        for heading, values in wanted.items():
            if (place := place_of(heading, headings)) is None:
                hint = suggestion(heading, headings)
                raise InputError(f"where: no column {shown(heading)}. {hint}")
            self._wanted.setdefault(place, set()).update(values)
        self._seen = {place: Counter[str]() for place in self._wanted}
        others = [place for place in range(len(headings)) if place not in (*read, *self._wanted)]
        spelled = {place: words(headings[place]) for place in others}
        # In a scheduler's log the status is ignored, because a job that was cancelled while it ran
        # did use the resource until then.
        of_jobs = any(_JOB.fullmatch("".join(words(each))) for each in headings)
        of_jobs |= {"Submit", "State"} <= {*headings}
        statuses = [at for at, each in spelled.items() if _STATUS.fullmatch("".join(each))]
        self._statuses = [] if of_jobs else statuses
        self._switches = [at for at, each in spelled.items() if _SWITCH.fullmatch("".join(each))]
        self.others = [place for place in others if place not in (*statuses, *self._switches)]
        self._unjudged = [] if of_jobs else self.others

    def leaves_out(self, row: Sequence[str]) -> str | None:
        """Return why the row is dropped, in words that complete "rows that ...", or None."""
        picked = True
        for place, values in self._wanted.items():
            cell = row[place] if place < len(row) else ""
            picked &= _key(cell) in values
            _count(self._seen[place], cell, force=_key(cell) in values)
        if not picked:
            return "--where leaves out"
        for place in self._statuses:
            if place < len(row) and _is_called_off(row[place]):
                return CANCELLED
        for place in self._switches:
            if place < len(row) and self._is_set(place, row[place]):
                return CANCELLED
        return None

    def _is_set(self, place: int, cell: str) -> bool:
        if _NO.fullmatch(cell):
            return False
        if _YES.fullmatch(cell) or written_date(cell) or _is_called_off(cell):
            return True
        heading = self._headings[place]
        raise AmbiguousError(
            f"{shown(cell)} under {shown(heading)} may mean yes or no. Name the values to keep, as "
            f"in {flag_text('where', f'{heading}={cell}')}"
        )

    def check(self) -> None:
        """Raise `InputError` for a wanted value that no row has, since it is probably mistyped."""
        for place, values in self._wanted.items():
            seen = [cell for cell, _ in self._seen[place].most_common()]
            for value in sorted(values - set(map(_key, seen))) if seen else ():
                raise InputError(
                    f"where: no row has {shown(value)} under {shown(self._headings[place])}. "
                    f"{suggestion(value, [cell[:60] for cell in seen])}"
                )

    def notes(self, sample: Sequence[Sequence[str]]) -> list[str]:
        """Warn if `sample` shows cancellations in a column that the filter does not look at."""
        notes = []
        for place in self._unjudged:
            cells = (row[place] for row in sample if place < len(row) and len(row[place]) < 20)
            if cell := next(filter(_is_called_off, cells), None):
                notes.append(
                    f"{WARNING}rows with {shown(cell)} under {shown(self._headings[place])} count "
                    "as jobs. To leave them out, pick the other values with --where."
                )
        return notes


@lru_cache(2**12)
def _is_called_off(cell: str) -> bool:
    return bool(_CALLED_OFF.match(cell[:100].replace("_", " ")))


def _count(counts: Counter[str], cell: str, force: bool = False) -> None:
    if force or len(counts) < _MOST_VALUES or cell in counts:
        counts[cell] += 1
