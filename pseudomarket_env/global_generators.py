"""Seeds and restores the global random generators, for foreign code that draws from them.

stable-baselines3 and most models sample from the global generators of Python, NumPy or torch.
Seeding those makes a report repeatable, and restoring them afterwards leaves the user's own random
numbers undisturbed.
"""

import random
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

_LENT = threading.RLock()


def seed_globals(seed: int) -> None:
    """Seed the global generators of Python, NumPy and, if it is imported, torch on the CPU."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)


@contextmanager
def borrowed_globals(seed: int | None = None) -> Iterator[None]:
    """Run a block with the global generators, seeded if `seed` is given, then restore them.

    Only one thread at a time can be inside such a block, so keep it short.
    """
    with _LENT, ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
        if seed is not None:
            seed_globals(seed)
        yield


def child_seed(rng: np.random.Generator) -> int:
    """Return a new seed in each call, which `rng`'s own seed fixes. It draws nothing from `rng`."""
    [child] = rng.bit_generator.seed_seq.spawn(1)  # type: ignore[attr-defined]
    return int(child.generate_state(1)[0])


def reseed(generators: Iterable[Any], seed: int) -> None:
    """Seed generators of NumPy, Python or torch in place, each with a stream of its own."""
    for number, generator in enumerate(generators):
        own = (seed + number + 1) % 2**32
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(own).state
        else:
            getattr(generator, "manual_seed", generator.seed)(own)
