"""Splits the user's seed into independent random streams, one for each purpose."""

from enum import IntEnum

import numpy as np

MAX_SEED = 2**63 - 1


class Purpose(IntEnum):
    """What a random stream is used for.

    Separate streams ensure that reported episodes were never trained on, nor used to choose a
    checkpoint. The numbers determine the streams, so changing one changes seeded results.
    """

    REPORT = 0
    TRAINING = 1
    VALIDATION = 2
    DEFENCE = 3
    CHECK = 4
    PLANNING = 5
    PERIODS = 6


def stream(seed: int, purpose: Purpose) -> np.random.SeedSequence:
    """Return the random stream that `seed` gives for one purpose."""
    return np.random.SeedSequence(seed, spawn_key=(int(purpose),))
