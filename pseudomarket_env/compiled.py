"""The one way that this package compiles a function with Numba."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """Compile on first call, and cache the machine code if any cache folder is writable.

    Numba checks only the function's own file for changes. After editing a compiled function that
    another module calls, delete the `__pycache__` folders.
    """
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))
