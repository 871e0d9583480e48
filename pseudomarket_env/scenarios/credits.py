"""Converts credits to integer millionths, in which budgets gather no rounding errors."""

import numpy as np
from numpy.typing import ArrayLike

from pseudomarket_env.arrays import Ints

MILLION = 1_000_000


def millionths(amount: float) -> int:
    """Return an amount of credits as the nearest whole number of millionths."""
    return round(amount * MILLION)


def all_millionths(amounts: ArrayLike) -> Ints:
    """Return an array of amounts of credits as the nearest whole numbers of millionths."""
    return np.rint(np.asarray(amounts, dtype=np.float64) * MILLION).astype(np.int64)
