"""For tests that provoke an error, do what it says, and succeed."""

import textwrap

import pytest

from pseudomarket_env import InputError


def follow(advice, failing, *mended):
    """`failing` must give the advice, and each call in `mended` must then go through."""
    with pytest.raises(InputError, match=advice) as refusal:
        failing()
    for call in mended:
        call()
    return str(refusal.value)


def names_from(refusal, **given):
    """Run the lines of Python that end a refusal, and return the names that they define."""
    exec(textwrap.dedent(refusal.partition("\n")[2]), given)
    return given
