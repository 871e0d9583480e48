"""Formats moments, lengths of time and flags for messages, so that they can be typed back."""

import shlex
from datetime import datetime, timedelta

WARNING = "Warning: "
"""The prefix of a note which says that figures from the scenario may mean little."""
DAY = 86_400
DATED = 1e8
"""A time below this (early 1973 as a Unix time) is taken to count from the log's own start."""

_UNITS = {"d": DAY, "h": 3600, "m": 60}


def length_text(seconds: float) -> str:
    """Format a length of time, as in "2h30m"."""
    text = ""
    for unit, size in _UNITS.items():
        count, seconds = divmod(seconds, size)
        text += f"{count:.0f}{unit}" if count else ""
    return text + (f"{seconds:.3f}".rstrip("0").rstrip(".") + "s" if seconds or not text else "")


def moment_text(seconds: float) -> str:
    """Format a date and time in UTC, or the time since the start of a log that has no dates."""
    if 0 <= seconds < DATED or not -62_135_596_800 <= seconds < 2.5e11:
        return ("-" if seconds < 0 else "") + length_text(abs(seconds))
    return (datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat(timespec="seconds")


def flag_text(flag: str, value: str) -> str:
    """Format a flag with its value, quoted for a shell."""
    return f"--{flag} {shlex.quote(value[:200])}"
