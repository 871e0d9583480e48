"""Stores a log's jobs compactly, and counts the rows that were dropped."""

import math
import re
import unicodedata
from array import array
from collections import Counter

import numpy as np

from pseudomarket_env.arrays import Flags
from pseudomarket_env.errors import InputError, shown

MAX_JOBS = 20_000_000
MAX_USERS = 200_000
MAX_NAME = 200
_LATEST = 1e18
_AS_A_FLOAT = re.compile(r"(\d+)[.,]00?")
_HOPELESS = 10_000
"""Reading stops early once the bad rows exceed both this number and the jobs kept so far."""
UNREADABLE = "could not be read"
CANCELLED = "were cancelled"


class BadRowError(ValueError):
    """A row that cannot be read. The message says what is wrong with it."""


def user_key(name: str) -> str:
    """Return a key that is equal for names which differ only in case, spacing or Unicode form.

    "1" and "1.0" also get the same key, since spreadsheets turn one into the other.
    """
    key = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return whole[1] if (whole := _AS_A_FLOAT.fullmatch(key)) else key


class Jobs:
    """The jobs of a log, as parallel arrays with an entry for each job.

    Attributes:
        users: Each job's user, as an index into `names`.
        lines: The line of the file that each job came from.
        times: When each job counts, in seconds.
        lengths: How long each job lasts, in seconds.
        values: Each job's value per round.
        names: The users' names.
        dropped: How many rows were dropped, by reason.
    """

    def __init__(self, skip_bad_rows: bool, window: tuple[float, float]) -> None:
        self.users, self.lines = array("i"), array("i")
        self.times, self.lengths, self.values = array("d"), array("d"), array("d")
        self.names: list[str] = []
        self.dropped = Counter[str]()
        self.first_dropped: dict[str, str] = {}
        """For each reason to drop a row, the first line that it applied to."""
        self._window, self._outside = window, (math.inf, -math.inf)
        self._by_key: dict[str, int] = {}
        self._by_spelling: dict[str, int] = {}
        self._skip_bad_rows = skip_bad_rows
        self.respelled = 0
        """How many further spellings were taken for a known user."""

    @property
    def extent(self) -> tuple[float, float]:
        """The earliest and the latest time of a job, whether in the window or not."""
        first, last = self._outside
        return min(first, min(self.times, default=first)), max(last, max(self.times, default=last))

    def add(self, line: int, user: str, time: float, length: float, value: float = 1.0) -> bool:
        """Keep a job unless it took no time or is outside the window. Return whether it is kept."""
        if length < 0:
            raise BadRowError("it ends before it starts")
        if not (abs(time) < _LATEST and length < _LATEST):
            raise BadRowError("its time or its duration is too large")
        if not self._window[0] <= time <= self._window[1]:
            self._outside = min(self._outside[0], time), max(self._outside[1], time)
            self.drop(line, "--since or --until leaves out")
            return False
        if length == 0:
            self.drop(line, "took no time")
            return False
        if (index := self._by_spelling.get(user)) is None:
            index = self._meet(user)
        if len(self.users) == MAX_JOBS:
            raise InputError(f"more jobs than the limit of {MAX_JOBS:,}. Pass --since or --where.")
        self.lines.append(line)
        self.users.append(index)
        self.times.append(time)
        self.lengths.append(length)
        self.values.append(value)
        return True

    def drop(self, line: int, reason: str, detail: str = "") -> None:
        """Count a row that gives no job. `reason` completes "rows that ..."."""
        if not self.dropped[reason]:
            self.first_dropped[reason] = f"line {line:,}{detail}"
        self.dropped[reason] += 1

    def leave_out(self, unwanted: Flags, reason: str) -> None:
        """Drop the jobs that are flagged, and the users who then have none."""
        if not unwanted.any():
            return
        self.drop(self.lines[int(unwanted.argmax())], reason)
        self.dropped[reason] += int(unwanted.sum()) - 1
        for name in ("users", "lines", "times", "lengths", "values"):
            column = getattr(self, name)
            setattr(self, name, array(column.typecode, np.asarray(column)[~unwanted].tobytes()))
        left, users = np.unique(self.users, return_inverse=True)
        self.names = [self.names[user] for user in left]
        self.users = array("i", users.astype(np.intc).tobytes())

    def bad_row(self, line: int, problem: Exception) -> None:
        """Count a row that cannot be read. `check_rows` decides what follows from those."""
        self.drop(line, UNREADABLE, f": {problem}")
        if self.dropped[UNREADABLE] > max(_HOPELESS, len(self.users)):
            self.check_rows()

    @property
    def mostly_unreadable(self) -> bool:
        """Whether skipping the bad rows would lose as many jobs as it keeps."""
        return self.dropped[UNREADABLE] >= max(len(self.users), 1)

    def check_rows(self) -> None:
        """Stop at the first row that could not be read, unless the user has asked to go on."""
        if (count := self.dropped[UNREADABLE]) and not self._skip_bad_rows:
            mend = "Mend it, or pass --skip-bad-rows."
            if self.mostly_unreadable:
                mend = (
                    f"{count:,} of the rows cannot be read, and {len(self.users):,} can. Mend "
                    "them, or check that the right columns are read."
                )
            elif count > 1:
                mend = f"Mend it and {count - 1:,} more, or pass --skip-bad-rows."
            raise InputError(f"{self.first_dropped[UNREADABLE]}. {mend}") from None

    def _meet(self, user: str) -> int:
        """Register a new spelling of a name, and return its user's index."""
        if len(user) > MAX_NAME:
            raise BadRowError(f"the user {shown(user)} is longer than {MAX_NAME} characters")
        if len(self._by_spelling) == MAX_USERS:
            raise InputError(f"more users than the limit of {MAX_USERS:,}. Check --user-column.")
        index = self._by_key.setdefault(user_key(user), len(self.names))
        if index == len(self.names):
            self.names.append(" ".join(unicodedata.normalize("NFC", user).split()))
        else:
            self.respelled += 1
            if _AS_A_FLOAT.fullmatch(self.names[index]):
                self.names[index] = user_key(user)
        self._by_spelling[user] = index
        return index
