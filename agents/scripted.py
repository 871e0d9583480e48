"""Scripted attackers. All but the sniper serve in a seat too."""

from dataclasses import dataclass

import numpy as np

from pseudomarket_env.arrays import OBSERVATION_ERROR, Observations
from pseudomarket_env.envs.attack_fields import AttackField, prices_to_try
from pseudomarket_env.envs.attack_observations import usual_stake
from pseudomarket_env.market.observations import SeatView
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.model import Scenario


@dataclass(frozen=True)
class ConstantBidder:
    """Makes the same bid in every round."""

    IGNORES_OBSERVATIONS = True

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

    IGNORES_OBSERVATIONS = True

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        prices = rng.uniform(0, self._scenario.max_price, len(observations))
        durations = rng.integers(self._scenario.max_duration + 1, size=len(observations))
        return Bids(prices, np.where(prices < self._scenario.reserve, durations > 0, durations))


class Greedy:
    """Takes every round that it may: it bids for one round, at the highest price that is valid.

    With a `seat` it bids there, and otherwise it runs all the rivals.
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
            valid = self._prices <= top * self._top * (1 + OBSERVATION_ERROR) + 0.5 / MILLION
        return Bids(self._prices[valid.argmax(axis=1)], valid.max(axis=1).astype(np.int64))


class Sniper:
    """Bids the reserve for one round when what it has seen puts more at stake than usual.

    It saves its credits otherwise, until they would cover all the remaining rounds. From then on it
    blocks every round, except where it sees for certain that the victim will not bid.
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
