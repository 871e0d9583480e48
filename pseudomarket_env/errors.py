"""The errors for bad input and for a figure out of reach, and the wording of their messages."""

import difflib
import operator
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

THREE_LINES = """
    from pseudomarket_env.agents import from_actions
    def act(observations): return your_actions(observations)  # arrays, one row for each market
    policy = from_actions(act)  # add attacker=True or actions="continuous" as it was trained"""
"""Ends each refusal of a policy from another library. Only these lines break a message."""


class InputError(ValueError):
    """Input that the user can mend. The message names the cause and the mend."""


class UnavailableError(Exception):
    """A figure does not exist, or cannot be computed, for this scenario. The message says why."""


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject`, such as a file or a key, in front of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def printable(text: str) -> str:
    """A user's text with control characters spelled out, so that none reaches a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def printable_error(error: BaseException) -> str:
    """An error's message for a terminal."""
    return THREE_LINES.join(map(printable, str(error).split(THREE_LINES)))


def shown(value: object) -> str:
    """A user's value as it goes into a message: quoted, escaped and short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence with the known word closest to `word`, or else the first few known words."""
    choices = list(known)
    if close := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."


def whole_number(name: str, value: int, low: int, high: int) -> int:
    """`value` as an int, or an InputError unless it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
        raise InputError(
            f"{name} must be a whole number from {low:,} to {high:,}, not {shown(value)}."
        )
    return operator.index(value)
