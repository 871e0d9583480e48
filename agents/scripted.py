"""Policies that ignore what they see, and so serve both in a seat and as the attacker."""

from dataclasses import dataclass

import numpy as np

from pseudomarket_env.arrays import Observations
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenario import Scenario


@dataclass(frozen=True)
class ConstantBidder:
    """Makes the same bid in every round."""

    price: float
    duration: int

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        count = len(observations)
        return Bids(np.full(count, self.price), np.full(count, self.duration))


def idle(scenario: Scenario) -> ConstantBidder:
    """Always passes."""
    return ConstantBidder(0.0, 0)


def blocker(scenario: Scenario) -> ConstantBidder:
    """Bids the reserve for one round. As the attacker, this is the robust bidder's worst case."""
    return ConstantBidder(scenario.reserve, 1)


def long_booker(scenario: Scenario) -> ConstantBidder:
    """Bids max(1, reserve) for the longest duration, as in the proof of Theorem 5.4."""
    return ConstantBidder(max(1.0, scenario.reserve), scenario.max_duration)


class RandomBidder:
    """Draws a price uniformly up to `max_price`, and a duration uniformly from 0 to the longest.

    Below the reserve she asks for one round at most, which is all that the rules allow there.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        prices = rng.uniform(0, self._scenario.max_price, len(observations))
        durations = rng.integers(self._scenario.max_duration + 1, size=len(observations))
        return Bids(prices, np.where(prices < self._scenario.reserve, durations > 0, durations))
