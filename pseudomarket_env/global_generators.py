"""Seeds and restores the random generators that foreign code draws from.

stable-baselines3 and most models sample from the global generators of Python, NumPy or torch.
Seeding those makes a report repeatable, and restoring them afterwards leaves the user's own random
numbers undisturbed.
"""

import gc
import inspect
import random
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import chain, islice
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from gymnasium import Space

_LENT = threading.RLock()
_DEEPEST, _MOST_PARTS = 12, 200


def seed_globals(seed: int) -> None:
    """Seed the global generators of Python, NumPy and, if it is imported, torch on the CPU."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)


@contextmanager
def borrowed_globals(seed: int | None = None, others: Iterable[Any] = ()) -> Iterator[None]:
    """Run a block with the global generators, seeded if `seed` is given, then restore them.

    With a seed, the generators in `others` are borrowed too, each with a stream of its own.
    Only one thread at a time can be inside such a block, so keep it short.
    """
    with _LENT, ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
        if seed is not None:
            seed_globals(seed)
            for number, generator in enumerate(others, 1):
                stack.callback(_reseed(generator, (seed + number) % 2**32))
        yield


def child_seed(rng: np.random.Generator) -> int:
    """Return a new seed in each call, which `rng`'s own seed fixes. It draws nothing from `rng`."""
    [child] = rng.bit_generator.seed_seq.spawn(1)  # type: ignore[attr-defined]
    return int(child.generate_state(1)[0])


def _reseed(generator: Any, seed: int) -> Callable[[], object]:
    """Seed a generator of NumPy, Python or torch in place, and return what restores it."""
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        restore = partial(setattr, bits, "state", bits.state)
        bits.state = type(bits)(seed).state
    elif isinstance(generator, random.Random):
        restore = partial(generator.setstate, generator.getstate())
        generator.seed(seed)
    else:
        restore = partial(generator.set_state, generator.get_state())
        getattr(generator, "manual_seed", generator.seed)(seed)
    return restore


def generators_of(thing: object) -> tuple[Any, ...]:
    """Find the generators in an object's attributes, and in what its functions refer to."""
    torch = sys.modules.get("torch")
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    found, seen, level = [], set[int](), [thing]
    for _ in range(_DEEPEST):
        fresh = {id(each): each for each in level if id(each) not in seen}
        seen.update(fresh)
        level = []
        for each in fresh.values():
            if issubclass(type(each), (*kinds, torch.Generator) if torch else kinds):
                found.append(each)
            else:
                level += _parts(each)
    return tuple(each for each in found if not isinstance(each, random.SystemRandom))


def _parts(thing: Any) -> list[Any]:
    """Return the objects that `thing` leads to directly, unless it is a module or a class."""
    kind = type(thing)
    if issubclass(kind, Space):  # It makes its generator only when that is first asked for.
        return [thing.np_random, getattr(thing, "spaces", None)]
    if kind is FunctionType:
        names = [thing.__code__.co_names]
        names += [code.co_names for code in thing.__code__.co_consts if inspect.iscode(code)]
        used = [thing.__globals__.get(name) for name in chain(*names)]
        return [*used, thing.__closure__, thing.__defaults__]
    if issubclass(kind, ModuleType | type):
        return []
    attributes = [] if kind.__module__ == "builtins" else vars(kind).values()
    return [*islice(gc.get_referents(thing), _MOST_PARTS), *attributes]
