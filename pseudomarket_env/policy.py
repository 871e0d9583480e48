"""The protocol that scripted, solved and learned policies share."""

from typing import NamedTuple, Protocol

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Observations


class Bids(NamedTuple):
    """One bid per observation: a price per round in credits, and a duration (0 is a pass)."""

    prices: Floats
    durations: Ints


class Policy(Protocol):
    """Anything that turns observations shaped (batch, fields) into bids."""

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        """Bid once for each row, drawing any randomness from `rng`."""
        ...
