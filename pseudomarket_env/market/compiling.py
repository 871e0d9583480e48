"""The one way that this package compiles a function with Numba."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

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
