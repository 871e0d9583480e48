"""A grid for the rivals' belief about a bursty demand, for `induction.py` and `robust/bursts.py`.

Under bursts, each round repeats the victim's last demand with probability `persistence`, and
otherwise draws a fresh one. If the rivals learned her demand n rounds ago, it has been repeated
ever since with probability `persistence ** n`. That probability is their *certainty*.

A solver can afford only a few *levels* of certainty. A certainty c between the levels `low` and
`high` is replaced by one of the two at random, so that the mean stays c::

    P(high) = (c - low) / (high - low),    P(low) = 1 - P(high)

Splitting a belief in this way is the same as showing the rivals an extra signal about the demand.
More information can only help them, so a lower bound on the victim's worst case stays a lower
bound. Fewer levels make it looser, and never wrong.
"""

import numpy as np

from pseudomarket_env.arrays import Floats

_NEGLIGIBLE = 1e-4


def certainty_levels(persistence: float, most: int) -> Floats:
    """Return from 2 to `most` levels of certainty, falling from the persistence to 0.

    The levels are the powers of the persistence where those fall fast enough, and otherwise they
    fall to 0 quadratically. Each is at most the persistence times the one before, so one round
    takes a certainty no further than the next level.
    """
    found = [persistence]
    for left in range(most - 1, 1, -1):
        if found[-1] > _NEGLIGIBLE:
            found.append(found[-1] * min(persistence, (1 - 1 / left) ** 2))
    return np.array([*found, 0.0])


def level_chances(levels: Floats, certainties: Floats) -> Floats:
    """Return, by (certainty, level), the probability of rounding that certainty to that level."""
    steps = np.arange(len(levels))
    chances: Floats = (1 - np.abs(np.interp(-certainties, -levels, steps)[:, None] - steps)).clip(0)
    return chances


def staying_chances(levels: Floats) -> Floats:
    """Return, by level, the probability that it is still the level after one round's decay."""
    return level_chances(levels, levels[0] * levels).diagonal().copy()
