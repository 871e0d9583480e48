"""How this package compiles a function with Numba: once, or once for each mechanism."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba

from pseudomarket_env.mechanisms.catalog import NamedMechanism

Function = TypeVar("Function", bound=Callable[..., object])
Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

_OWN_IMPORT = re.compile(rb"^from (pseudomarket_env[\w.]*) import", re.MULTILINE)


def compiled(function: Function) -> Function:
    """Compile on first call, and cache the machine code if any cache folder is writable.

    Machine code holds the kernels and constants that a function takes from other modules, but Numba
    watches only the function's own file. It names cache files by `__qualname__`, so a digest of all
    those sources goes there.
    """
    name = function.__qualname__
    try:
        function.__qualname__ = f"{name}_{_digest(function.__module__)}"
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except (OSError, RuntimeError):
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))
    finally:
        function.__qualname__ = name


class PerMechanism(Generic[Parameters, Returned]):
    """Stands for something of which each mechanism has its own. `under` gives that."""

    def __init__(self, make: Callable[[NamedMechanism], Any]) -> None:
        self._make, self._made = make, dict[str, Callable[Parameters, Returned]]()

    def under(self, mechanism: NamedMechanism) -> Callable[Parameters, Returned]:
        """Return the mechanism's own, which is made on first use."""
        if (key := mechanism.key) not in self._made:
            self._made[key] = self._make(mechanism)
        return self._made[key]

    def __call__(self, *arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        """Only `per_mechanism` kernels are written so, and in them this name is replaced."""
        raise TypeError("Choose the mechanism first, with `under`.")


def part_of_mechanism(make: Callable[[NamedMechanism], object]) -> PerMechanism[..., Any]:
    """Return a name that `per_mechanism` kernels can use for whatever `make` gives."""
    return PerMechanism(make)


def per_mechanism(function: Callable[Parameters, Returned]) -> PerMechanism[Parameters, Returned]:
    """Compile a kernel anew for each mechanism, with the mechanism's rules inlined.

    A call through a pointer would cost more than the rest of a round. So the kernel is copied, and
    in the copy each global name that is a `PerMechanism` is bound to that mechanism's own.
    """

    def make(mechanism: NamedMechanism) -> Any:
        scope = dict(function.__globals__)
        for name in function.__code__.co_names:
            if isinstance(scope.get(name), PerMechanism):
                scope[name] = scope[name].under(mechanism)
        copy = FunctionType(function.__code__, scope)
        # Numba names both the machine code and its cache file after this.
        copy.__qualname__ = f"{function.__name__}_{mechanism.key}"
        if mechanism.is_built_in:
            return compiled(copy)
        return numba.njit(nogil=True, error_model="numpy")(copy)  # A user's is never cached.

    return PerMechanism(make)


@cache
def _digest(module: str) -> str:
    """Of the module's source, and of all of ours that it imports, however indirectly."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = (_digest(name.decode()) for name in _OWN_IMPORT.findall(source))
    return hashlib.sha256(source + "".join(imported).encode()).hexdigest()[:16]


def without_dispatch(kernel: Function, *arguments: object) -> Function:
    """The machine code for arguments of exactly these types, which it no longer checks.

    Checking the types of a `Setup` and a `State` takes longer than a round of one market does.
    """
    if not hasattr(kernel, "compile"):  # under NUMBA_DISABLE_JIT
        return kernel
    return cast(Function, kernel.compile(tuple(map(numba.typeof, arguments))))
