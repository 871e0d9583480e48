"""Attackers that follow a fixed rule. All but `Sniper` can also play a single seat."""

from dataclasses import dataclass

import numpy as np

from pseudomarket_env.arrays import OBSERVATION_ERROR, Observations
from pseudomarket_env.envs.attack_fields import AttackField, prices_to_try
from pseudomarket_env.envs.attack_memory import usual_stake
from pseudomarket_env.market.observations import SeatView
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.model import Scenario


@dataclass(frozen=True)
class ConstantBidder:
    """A policy that makes the same bid in every round. A duration of 0 is a pass."""

    IGNORES_OBSERVATIONS = True

    price: float
    duration: int

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        count = len(observations)
        return Bids(np.full(count, self.price), np.full(count, self.duration))


def idle(scenario: Scenario) -> ConstantBidder:
    """Return the policy that always passes."""
    return ConstantBidder(0.0, 0)


def blocker(scenario: Scenario) -> ConstantBidder:
    """Return the policy that always bids the reserve for one round.

    As the attacker, it attains the Robust Bidding Policy's worst case if the victim's demands are
    independent and do not leak.
    """
    return ConstantBidder(scenario.reserve, 1)


def long_booker(scenario: Scenario) -> ConstantBidder:
    """Return the policy that bids max(1, reserve) for the longest duration (see Theorem 5.4)."""
    return ConstantBidder(max(1.0, scenario.reserve), scenario.max_duration)


class RandomBidder:
    """Draws a price uniformly up to `max_price`, and a duration uniformly from 0 to the longest.

    With a price below the reserve it asks for at most one round, because the first-price auction
    allows no more.
    """

    IGNORES_OBSERVATIONS = True

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        prices = rng.uniform(0, self._scenario.max_price, len(observations))
        durations = rng.integers(self._scenario.max_duration + 1, size=len(observations))
        return Bids(prices, np.where(prices < self._scenario.reserve, durations > 0, durations))


class Greedy:
    """Bids for one round whenever it can, at the highest price that is valid.

    With a `seat` it plays that seat. Otherwise it is the attacker, and runs all the rivals.
    """

    def __init__(self, scenario: Scenario, seat: int | None = None) -> None:
        self._prices, self._top = prices_to_try(scenario) / MILLION, scenario.max_price
        self._view = None if seat is None else SeatView(scenario, seat)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        if self._view:
            valid = self._view.valid(observations, self._prices, np.ones(1, np.int64))
            valid &= self._view.can_win(observations)[:, None]
        else:
            top = observations[:, AttackField.TOP_PRICE, None].astype(np.float64)
            # The margin makes up for the rounding of the observation to float32.
            valid = self._prices <= top * self._top * (1 + OBSERVATION_ERROR) + 0.5 / MILLION
        # The prices fall, so the first valid one is the highest. With none, the duration is 0.
        return Bids(self._prices[valid.argmax(axis=1)], valid.max(axis=1).astype(np.int64))


class Sniper:
    """An attacker that blocks only the rounds in which the victim seems to have most to gain.

    To block is to bid the reserve for one round. The *stake* of a demand is its value x duration x
    request probability. The sniper blocks when the stake that it has seen, through a leak or during
    a burst, is at least the average. Otherwise it saves its credits, until they would cover all the
    remaining rounds. From then on it blocks every round, except where it sees for certain that the
    victim will not bid.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._usual_stake = usual_stake(scenario)
        self._price = scenario.reserve

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        stake = observations[:, AttackField.SEEN_STAKE]
        harmless = (observations[:, AttackField.CERTAINTY] == 1) & (stake == 0)
        spare = (observations[:, AttackField.COVER] == 1) & ~harmless
        block = ((stake >= self._usual_stake) | spare) & (
            observations[:, AttackField.VICTIM_CAN_WIN] > 0
        )
        return Bids(np.full(len(observations), self._price), block.astype(np.int64))
