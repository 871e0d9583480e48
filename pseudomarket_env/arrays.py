"""Aliases for the NumPy array types that modules pass to each other."""

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]
Observations = NDArray[np.float32]

OBSERVATION_ERROR = 2.0**-23
"""A bound on the relative rounding error of an observation's field, which is a float32."""
