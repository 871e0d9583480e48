"""The market's randomness, as a pure function of (episode key, purpose, round, seat).

No draw advances a generator's state, so demands cannot depend on bids, on ties or on the other
seats. Two policies that play the same key therefore meet the same demands, which makes their
comparison less noisy. The function is the SplitMix64 generator, evaluated at a counter that packs
the round, the seat and the purpose.
"""

import numpy as np

from pseudomarket_env.arrays import Keys
from pseudomarket_env.market.compiling import compiled

DEMAND, TIE, LEAK, REPEAT, WINDOW = range(5)
"""The purposes of a draw: a demand, a tie-break, a leak, a repeated demand, a replay's start."""


def episode_keys(rng: np.random.Generator, count: int) -> Keys:
    """Return a random 64-bit key for each of `count` new episodes."""
    return rng.integers(0, 2**64, size=count, dtype=np.uint64)


@compiled
def random_bits(key: np.uint64, purpose: int, round_: int, seat: int) -> int:
    """Return 53 random bits as an integer. Seats must be below 2**16, and purposes below 16."""
    counter = np.uint64((round_ << 20) | (seat << 4) | purpose)
    mixed = key + counter * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)))


@compiled
def uniform(key: np.uint64, purpose: int, round_: int, seat: int) -> float:
    """Return a uniform random number in [0, 1)."""
    return random_bits(key, purpose, round_, seat) * 2.0**-53
