"""Credits are counted in integer millionths, so that budgets never drift."""

import numpy as np
from numpy.typing import ArrayLike

from pseudomarket_env.arrays import Ints

MILLION = 1_000_000


def millionths(amount: float) -> int:
    """An amount of credits, rounded to the nearest millionth."""
    return round(amount * MILLION)


def all_millionths(amounts: ArrayLike) -> Ints:
    """`millionths` for an array."""
    return np.rint(np.asarray(amounts, dtype=np.float64) * MILLION).astype(np.int64)
