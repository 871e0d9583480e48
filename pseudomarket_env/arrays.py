"""The NumPy array types that modules pass to each other, and arrays from a user's code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.errors import InputError, shown

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]
Observations = NDArray[np.float32]

OBSERVATION_ERROR = 2.0**-23
"""A bound on the relative rounding error of an observation's field, which is a float32."""


def as_numbers(returned: Any) -> NDArray[Any]:
    """Return a copy of the array or tensor that a user's code returned, which it may reuse.

    Raises:
        InputError: If it is neither, or holds anything but numbers.
    """
    try:
        numbers = np.array(
            returned.detach().cpu().numpy() if hasattr(returned, "detach") else returned
        )
    except (RuntimeError, TypeError, ValueError):
        numbers = np.array(None)
    if numbers.dtype.kind not in "biuf":
        raise InputError(f"it returned {shown(returned)}, which is no array of numbers.")
    return numbers
