"""The protocol that scripted, solved and learned policies share."""

from typing import NamedTuple, Protocol

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Observations


class Bids(NamedTuple):
    """One bid per observation: a price per round in credits, and a duration (0 is a pass)."""

    prices: Floats
    durations: Ints


class Policy(Protocol):
    """Anything that turns observations shaped (batch, fields) into bids.

    One with memory also has `reset(starting)`. That is called before the first bid and whenever
    episodes begin, with a flag for each row. Each batch of markets plays its own copy of it.
    """

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        """Bid once for each row, drawing any randomness from `rng`."""
        ...


class StatesProbabilities(Protocol):
    """A seat's policy that can be judged exactly, because it says how it draws its bids."""

    def probabilities(self, observations: Observations) -> Floats:
        """The chance of each of the seat's discrete actions, shaped (batch, actions)."""
        ...
