"""The policies that the runs in this folder were given as code."""

import numpy as np

from pseudomarket_env import Bids


class Constant:
    def bid(self, observations, rng):
        return Bids(np.full(len(observations), 2.0), np.ones(len(observations), int))


class Counting(Constant):
    def reset(self, starting):
        pass
