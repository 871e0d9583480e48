"""For tests that provoke an error, do what it says, and succeed."""

import pytest

from pseudomarket_env import InputError


def follow(advice, failing, *mended):
    """`failing` must give the advice, and each call in `mended` must then go through."""
    with pytest.raises(InputError, match=advice) as refusal:
        failing()
    for call in mended:
        call()
    return str(refusal.value)
