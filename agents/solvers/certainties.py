"""How sure the rivals can be that a bursty demand has been repeated since they learned it.

Each round multiplies that *certainty* by the persistence. A solver has only a few *levels* of it.
A certainty between two levels is replaced by either, with chances that keep its mean. That amounts
to telling the rivals something, so they can only do more harm, and a lower bound stays one.
"""

import numpy as np

from pseudomarket_env.arrays import Floats

_NEGLIGIBLE = 1e-4


def certainty_levels(persistence: float, most: int) -> Floats:
    """Return 2 to `most` levels, from the persistence down to 0.

    They are its powers, or where those would be too many, squares that fall to 0. So a round takes
    a certainty no further than to the next level.
    """
    found = [persistence]
    for left in range(most - 1, 1, -1):
        if found[-1] > _NEGLIGIBLE:
            found.append(found[-1] * min(persistence, (1 - 1 / left) ** 2))
    return np.array([*found, 0.0])


def level_chances(levels: Floats, certainties: Floats) -> Floats:
    """Return, by (certainty, level), the chances of the two levels around each certainty."""
    steps = np.arange(len(levels))
    chances: Floats = (1 - np.abs(np.interp(-certainties, -levels, steps)[:, None] - steps)).clip(0)
    return chances


def staying_chances(levels: Floats) -> Floats:
    """Return, by level, the chance that a round keeps it. Otherwise it leads to the next."""
    return level_chances(levels, levels[0] * levels).diagonal().copy()
