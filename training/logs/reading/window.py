"""The stretch of a log that `--since` and `--until` keep."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.training.logs.jobs import Jobs
from pseudomarket_env.training.logs.reading.numbers import spelled_length
from pseudomarket_env.training.logs.times import DATED, DAY, moment_text


@dataclass(frozen=True)
class _End:
    flag: str
    seconds: float
    is_date: bool


class Window:
    """The period to keep. Each end is a date and perhaps a time, or a time from the log's zero."""

    def __init__(self, since: object, until: object) -> None:
        given = {"since": since, "until": until}
        self._ends = [_end(flag, str(text)) for flag, text in given.items() if text is not None]

    @property
    def given(self) -> list[str]:
        """The names of the flags that were given."""
        return [end.flag for end in self._ends]

    def span(self, zero: float = 0.0) -> tuple[float, float]:
        """Return the earliest and latest time to keep. `zero` is the time the log counts from."""
        ends = {end.flag: end.seconds + zero * (not end.is_date) for end in self._ends}
        return ends.get("since", -math.inf), ends.get("until", math.inf)

    def check(self, jobs: Jobs, zero: float = 0.0) -> None:
        """Raise `InputError` if the window holds no job, or an end does not suit the log.

        A log with dates needs dates for the ends, and a log without them needs lengths of time.
        """
        if not self._ends:
            return
        earliest, latest = jobs.extent
        if earliest > latest:
            return
        runs = f"The log runs from {moment_text(earliest)} to {moment_text(latest)}."
        for end in self._ends:
            if end.is_date and latest < DATED:
                raise InputError(f"{end.flag}: the log has no dates. Give a length, as 2d. {runs}")
            if not end.is_date and earliest - zero >= DATED:
                raise InputError(f"{end.flag}: the log has dates. Give a date. {runs}")
        if not jobs.names:
            raise InputError(f"no job lies between --since and --until. {runs}")


def _end(flag: str, text: str) -> _End:
    text = text.strip()
    if ":" not in text and (length := spelled_length(text, 3600)) is not None:
        return _End(flag, length, False)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{flag}: {shown(text)} is no moment. Write it as 2024-03-01 or 2024-03-01T09:00, or "
            "for a log without dates as 30d."
        ) from None
    seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    whole_day = flag == "until" and re.fullmatch(r"[\d-]{8,10}", text)
    return _End(flag, seconds + (DAY - 0.001 if whole_day else 0), True)
