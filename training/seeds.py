"""One seed from the user, split into streams that never meet."""

from enum import IntEnum

import numpy as np

MAX_SEED = 2**63 - 1


class Purpose(IntEnum):
    """What a stream is for. Reported episodes are never trained on, nor used to pick a policy."""

    REPORT = 0
    TRAINING = 1
    VALIDATION = 2
    DEFENCE = 3
    CHECK = 4
    PLANNING = 5


def stream(seed: int, purpose: Purpose) -> np.random.SeedSequence:
    """The stream of `seed` for one purpose."""
    return np.random.SeedSequence(seed, spawn_key=(int(purpose),))
