"""The package's two main exceptions, and functions that word their messages."""

import difflib
import operator
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The `ValueError` that is raised for bad input, such as a mistyped key or an illegal action.

    The message names the cause, such as the file and the key, and usually says how to correct it.

    Example:
        >>> from pseudomarket_env import InputError, load_scenario
        >>> try:
        ...     load_scenario("dual")
        ... except InputError as error:
        ...     print(error)
        dual: no such preset or file. Did you mean 'duel'?
    """

    lines = ""
    """The lines of Python that end the message, if it shows any that would work."""


class UnavailableError(Exception):
    """An exact figure does not exist for this scenario, or would cost too much to compute.

    The message gives the reason. The input itself is valid, so this is not an `InputError`.

    Example:
        >>> from pseudomarket_env import load_scenario
        >>> from pseudomarket_env.agents import UnavailableError, worst_ratio
        >>> try:
        ...     worst_ratio(load_scenario("duel", mechanism="quota"))
        ... except UnavailableError:
        ...     print("This formula is for the first-price auction.")
        This formula is for the first-price auction.
    """


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Prefix the message of any `InputError` from the block with `subject`, a file or a key."""
    try:
        yield
    except InputError as error:
        message = str(error).removesuffix(error.lines)
        raise with_lines(f"{subject}: {message}", error.lines) from None


def with_lines(message: str, lines: str) -> InputError:
    """Return an error whose message ends in `lines` of Python, each after a line break."""
    error = InputError(message + lines)
    error.lines = lines
    return error


def printable(text: str) -> str:
    """Return a user's text with control characters escaped, so that none reaches a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def printable_error(error: BaseException) -> str:
    """Return an error's message with control characters escaped, except in its `lines`."""
    lines = error.lines if isinstance(error, InputError) else ""
    return printable(str(error).removesuffix(lines)) + lines


def shown(value: object) -> str:
    """Return a user's value as a message quotes it: its `repr`, cut to 60 characters."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known word closest to `word`, or else lists some."""
    choices = list(known)
    if close := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."


def whole_number(name: str, value: int, low: int, high: int) -> int:
    """Return `value` as an int, or raise `InputError` unless it is an integer in [low, high]."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
        raise InputError(
            f"{name} must be a whole number from {low:,} to {high:,}, not {shown(value)}."
        )
    return operator.index(value)
