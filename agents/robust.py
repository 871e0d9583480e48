"""The paper's Robust Bidding Policy."""

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Keys, Observations
from pseudomarket_env.credits import MILLION, millionths
from pseudomarket_env.ideal import planned_requests
from pseudomarket_env.observations import SeatView, Seen
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenario import Scenario


class Requests:
    """Looks up a seat's request probability from the demand in her observation."""

    def __init__(self, scenario: Scenario, seat: int) -> None:
        requests = np.array([0.0, *planned_requests(scenario, seat)])
        bidder = scenario.seats[seat].bidder
        looks = [
            (d.value / bidder.top_value, d.duration / scenario.max_duration) for d in bidder.demand
        ]
        weights = np.array([1.0, *(demand.probability for demand in bidder.demand)])
        # Demands that float32 cannot tell apart share their mean request probability.
        self._keys, kinds = np.unique(
            _keys(np.array([(0, 0), *looks], dtype=np.float32)), return_inverse=True
        )
        totals = np.bincount(kinds, weights)
        self._requests = np.bincount(kinds, weights * requests) / np.where(totals > 0, totals, 1)

    def probabilities(self, observations: Observations) -> Floats:
        """The chance that she asks for an item, for each row. 0 for a demand she never has."""
        keys = _keys(observations[:, Seen.VALUE : Seen.DURATION + 1])
        kinds = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[kinds] == keys, self._requests[kinds], 0.0)

    def draw(self, observations: Observations, rng: np.random.Generator) -> Flags:
        """Whether she asks for an item, for each row."""
        return rng.random(len(observations)) < self.probabilities(observations)


def _keys(pairs: Observations) -> Keys:
    """The bits of each (value, duration) pair, as one integer."""
    return np.ascontiguousarray(pairs, dtype=np.float32).view(np.uint64)[:, 0]


def bids_for_demand(
    view: SeatView, observations: Observations, prices: Floats, wanted: Flags
) -> Bids:
    """Bid `prices` for the demand's duration, where it is wanted and she can win and pay."""
    durations = view.durations(observations)
    able = view.can_win(observations) & view.can_pay(observations, prices * durations)
    return Bids(prices, durations * (wanted & able))


class RobustBidder:
    """The Robust Bidding Policy of section 5, for the bidder in `seat`.

    Each round she requests her demand with the probability that attains her ideal utility. If she
    does, an item is free and she can pay, she bids the reserve for the demand's duration.
    """

    def __init__(self, scenario: Scenario, seat: int = 0) -> None:
        self._requests = Requests(scenario, seat)
        self._view = SeatView(scenario, seat)
        self._price = millionths(scenario.reserve) / MILLION
        self._made_for = _plan_inputs(scenario, seat)

    def plays(self, scenario: Scenario, seat: int) -> bool:
        """Whether this object is exactly the paper's policy in that seat of that scenario."""
        return type(self) is RobustBidder and self._made_for == _plan_inputs(scenario, seat)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        prices = np.full(len(observations), self._price)
        return bids_for_demand(
            self._view, observations, prices, self._requests.draw(observations, rng)
        )


def _plan_inputs(scenario: Scenario, seat: int) -> tuple[object, ...]:
    return scenario.seats[seat], scenario.items, scenario.reserve, scenario.max_duration
