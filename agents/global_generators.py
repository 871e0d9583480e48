"""Lends the global random generators to code that draws from them, as stable-baselines3 does."""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

_LENT = threading.RLock()


def seed_globals(seed: int) -> None:
    """Seed Python's, NumPy's and, if it is imported, torch's on the CPU."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)


@contextmanager
def borrowed_globals(seed: int | None = None) -> Iterator[None]:
    """Whatever the block draws or seeds, the caller's generators end as they were.

    One thread borrows them at a time, so keep the block short.
    """
    with _LENT, ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
        if seed is not None:
            seed_globals(seed)
        yield
