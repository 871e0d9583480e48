"""The decorators that compile kernels with Numba, either once or once for each mechanism."""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from pseudomarket_env.mechanisms.catalog import NamedMechanism

Function = TypeVar("Function", bound=Callable[..., object])
Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

_OWN_IMPORT = re.compile(rb"^from (pseudomarket_env[\w.]*) import", re.MULTILINE)


class _DisposableCache(FunctionCache):
    """Numba's cache on disk, in which a file that cannot be read or written is only a miss."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except Exception:  # Unpickling a damaged file raises errors of many kinds.
            self._forget()

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except Exception:
            self._forget()

    def _forget(self) -> None:
        """Delete the index, which is damaged or points to a file with other code in it."""
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def compiled(function: Function) -> Function:
    """Compile a function on its first call, and cache it on disk if a cache folder is writable.

    The machine code includes the kernels and constants that the function takes from other modules,
    but Numba invalidates its cache only when the function's own file changes. Numba names cache
    files after `__qualname__`, so a digest of all those modules' source is added to that name.
    """
    name = function.__qualname__
    kernel: Any = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(OSError, RuntimeError):
        function.__qualname__ = f"{name}_{_digest(function.__module__)}"
        kernel._cache = _DisposableCache(function)  # type: ignore[no-untyped-call]
    function.__qualname__ = name
    return cast(Function, kernel)


class PerMechanism(Generic[Parameters, Returned]):
    """A kernel or a constant of which each mechanism has its own version. `under` returns it."""

    def __init__(self, make: Callable[[NamedMechanism], Any]) -> None:
        self._make, self._made = make, dict[str, Callable[Parameters, Returned]]()

    def under(self, mechanism: NamedMechanism) -> Callable[Parameters, Returned]:
        """Return the version for this mechanism, which is made on first use."""
        if (key := mechanism.key) not in self._made:
            self._made[key] = self._make(mechanism)
        return self._made[key]

    def __call__(self, *arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        """Refuse a call from Python, which must choose a version with `under`.

        This method lets the source of one `per_mechanism` kernel call another by its plain name and
        still pass type checks. That name is rebound before the kernel is compiled.
        """
        raise TypeError("Choose the mechanism first, with `under`.")


def part_of_mechanism(make: Callable[[NamedMechanism], object]) -> PerMechanism[..., Any]:
    """Return a placeholder that stands for `make(mechanism)` inside `per_mechanism` kernels."""
    return PerMechanism(make)


def per_mechanism(function: Callable[Parameters, Returned]) -> PerMechanism[Parameters, Returned]:
    """Compile a kernel separately for each mechanism, with the mechanism's rules inlined.

    Calling the rules through a function pointer would cost more than the rest of a round. So the
    kernel is copied for each mechanism, and in the copy every global that is a `PerMechanism` is
    replaced by that mechanism's version. From Python, call `kernel.under(mechanism)(...)`.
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
        # The kernels of a user's mechanism are never cached on disk.
        return numba.njit(nogil=True, error_model="numpy")(copy)

    return PerMechanism(make)


@cache
def _digest(module: str) -> str:
    """Return a hash of the module's source and of all our modules that it imports, at any depth."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = (_digest(name.decode()) for name in _OWN_IMPORT.findall(source))
    return hashlib.sha256(source + "".join(imported).encode()).hexdigest()[:16]


def without_dispatch(kernel: Function, *arguments: object) -> Function:
    """Return the kernel compiled for the types of `arguments`, without Numba's check of types.

    Checking the types of a `Setup` and a `State` takes longer than a round of one market does. The
    result must be called with arguments of exactly these types.
    """
    if not hasattr(kernel, "compile"):  # under NUMBA_DISABLE_JIT
        return kernel
    return cast(Function, kernel.compile(tuple(map(numba.typeof, arguments))))
