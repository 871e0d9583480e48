"""Other ways to bid for one's own demand, to compare with the Robust Bidding Policy."""

import math

import numpy as np

from pseudomarket_env.agents.robust import Requests, bids_for_demand
from pseudomarket_env.arrays import OBSERVATION_ERROR, Floats, Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.observations import SeatView
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.ideal_utility import planning_demands, planning_utilization
from pseudomarket_env.scenarios.model import Scenario


class _Pricing:
    """The base of the policies here, which choose a price and must then make it a valid one."""

    def __init__(self, scenario: Scenario, seat: int) -> None:
        self._scenario = scenario
        self._view = SeatView(scenario, seat)

    def _allowed(self, observations: Observations, prices: Floats) -> Floats:
        """Cap `prices` at `max_price` and at what the bidder can pay for her whole demand.

        A price for more than one round is then raised to the reserve. If the bidder cannot pay
        that, the bid is invalid, and `bids_for_demand` turns it into a pass.
        """
        durations = self._view.durations(observations)
        # The observed budget is rounded to float32, so it may be a little over the true one.
        budgets = self._view.budgets(observations) * (1 - OBSERVATION_ERROR)
        affordable = np.floor(budgets / np.maximum(durations, 1) * MILLION) / MILLION
        least = np.where(durations > 1, millionths(self._scenario.reserve) / MILLION, 0.0)
        most: Floats = affordable.clip(max=self._scenario.max_price)
        return np.maximum(np.minimum(prices, most), least)


class PacingBidder(_Pricing):
    """Requests demands as the robust bidder does, at the price that would just use up her budget.

    That price is the bidder's credits divided by the rounds for which she still expects to hold an
    item. So losing raises her price, and winning more than planned lowers it.
    """

    def __init__(self, scenario: Scenario, seat: int = 0) -> None:
        super().__init__(scenario, seat)
        self._requests = Requests(scenario, seat)
        self._utilization = planning_utilization(scenario, seat)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        to_hold = np.maximum(self._utilization * self._view.rounds_left(observations), 1)
        prices = self._allowed(observations, self._view.budgets(observations) / to_hold)
        return bids_for_demand(
            self._view, observations, prices, self._requests.draw(observations, rng)
        )


class ProportionalBidder(_Pricing):
    """Bids for every demand, at a fixed multiple of its value.

    The multiple would just use up the bidder's budget if she always won and there were no reserve.
    """

    def __init__(self, scenario: Scenario, seat: int = 0) -> None:
        super().__init__(scenario, seat)
        demands = planning_demands(scenario.seats[seat].bidder)
        worth = sum(d.probability * d.value * d.duration for d in demands)
        # If the bidder always wins, a demand is drawn every `length` rounds on average, and costs
        # her the multiple times `worth`. Her budget is share x items credits for each round.
        length = 1 + sum(d.probability * (d.duration - 1) for d in demands)
        self._multiple = scenario.seats[seat].share * scenario.items * length / (worth or 1)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        values = self._view.values(observations)
        prices = self._allowed(observations, self._multiple * values)
        return bids_for_demand(self._view, observations, prices, values > 0)


class RandomizedBidder(_Pricing):
    """Randomized Robust Bidding (Lin, Hall, Fikioris, Banerjee and Tardos, arXiv:2505.13824).

    It is for single-round demands. On the top quantile of her values, the bidder draws a price
    uniformly from [0, 1 + sqrt 2]. As the horizon grows, that keeps 2 - sqrt 2 of her ideal utility
    against every constant price.
    """

    TOP_PRICE = 1 + math.sqrt(2)

    def __init__(self, scenario: Scenario, seat: int = 0) -> None:
        super().__init__(scenario, seat)
        bidder = scenario.seats[seat].bidder
        if (longest := max((demand.duration for demand in bidder.demand), default=1)) > 1:
            raise InputError(
                "randomized is for single-round demands, and the bidder in seat "
                f"{scenario.numbers[seat]} has one of {longest} rounds. Use robust, or "
                "make every duration 1."
            )
        if scenario.max_price < self.TOP_PRICE:
            raise InputError(f"randomized bids up to {self.TOP_PRICE:.4f}. Raise max_price.")
        self._requests = Requests(scenario, seat)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        prices = self._allowed(observations, rng.uniform(0, self.TOP_PRICE, len(observations)))
        return bids_for_demand(
            self._view, observations, prices, self._requests.draw(observations, rng)
        )
