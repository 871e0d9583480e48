"""Ends each refusal of another library's policy with advice on using `from_actions` instead."""

from collections.abc import Iterator
from contextlib import contextmanager

from pseudomarket_env.errors import THREE_LINES, InputError

WAY_FORWARD = (
    "Any model can play through from_actions. Load it yourself, put your own wrappers of "
    "observations and actions inside the function, and give `policy`, or on the command line "
    f"your_file.py:policy.{THREE_LINES}"
)


@contextmanager
def with_a_way_forward() -> Iterator[None]:
    """Add `WAY_FORWARD` to any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} {WAY_FORWARD}") from error.__cause__
