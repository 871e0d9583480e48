"""The paper's Robust Bidding Policy."""

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.observations import SeatView
from pseudomarket_env.market.request_table import RequestTable
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.ideal_utility import planned_requests
from pseudomarket_env.scenarios.model import Scenario


class Requests:
    """Looks up a seat's request probability from the demand in her observation."""

    def __init__(self, scenario: Scenario, seat: int) -> None:
        self._kinds = DemandKinds(scenario, seat)
        self._requests = self._kinds.means(planned_requests(scenario, seat))

    def probabilities(self, observations: Observations) -> Floats:
        """The chance that she asks for an item, for each row. 0 for a demand she never has."""
        return self._requests[self._kinds.of(observations)]

    def by_demand(self) -> Floats:
        """The chance for "no demand", and then for each in her list."""
        return self._requests[self._kinds.of_rows]

    def draw(self, observations: Observations, rng: np.random.Generator) -> Flags:
        """Whether she asks for an item, for each row."""
        return rng.random(len(observations)) < self.probabilities(observations)


def bids_for_demand(
    view: SeatView, observations: Observations, prices: Floats, wanted: Flags
) -> Bids:
    """Bid `prices` for the demand's duration, where it is wanted, she can win and it is valid."""
    durations = view.durations(observations)
    valid = view.valid(observations, prices[:, None], durations[:, None])[:, 0]
    able = view.can_win(observations) & valid
    return Bids(prices, durations * (wanted & able))


class RobustBidder:
    """The Robust Bidding Policy of section 5, for the bidder in `seat`.

    Each round she requests her demand with the probability that attains her ideal utility. If she
    does and an item is free, she bids the reserve for the demand's duration, provided that the
    mechanism allows it. In the paper's auction that means that she can pay.
    """

    def __init__(self, scenario: Scenario, seat: int = 0) -> None:
        self._requests = Requests(scenario, seat)
        self._view = SeatView(scenario, seat)
        self._price = millionths(scenario.reserve) / MILLION
        self._scenario = scenario
        self._made_for = _plan_inputs(scenario, seat)

    def fits(self, scenario: Scenario, seat: int) -> bool:
        """Return whether it was made for a bidder like the one in that seat of that scenario."""
        return self._made_for == _plan_inputs(scenario, seat)

    def table(self, scenario: Scenario, seat: int) -> RequestTable | None:
        """The same bids in the form that a batch of markets makes fastest."""
        if not self.fits(scenario, seat):
            return None
        return RequestTable(millionths(self._price), self._requests.by_demand())

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        prices = np.full(len(observations), self._price)
        return bids_for_demand(
            self._view, observations, prices, self._requests.draw(observations, rng)
        )

    def probabilities(self, observations: Observations) -> Floats:
        """The chance of each discrete action."""
        actions, rows = DiscreteActions(self._scenario), np.arange(len(observations))
        requests = self._requests.probabilities(observations)
        bids = bids_for_demand(
            self._view, observations, np.full(len(rows), self._price), requests > 0
        )
        level = np.searchsorted(actions.grid, millionths(self._price))
        chances = np.zeros((len(rows), len(actions)))
        chances[:, 0] = 1 - requests
        chances[rows, actions.indices(level, bids.durations)] += requests
        return chances


def is_robust(victim: Policy, scenario: Scenario) -> bool:
    """Return whether the victim plays exactly the paper's policy, under the paper's mechanism."""
    own = profile(victim).built_in
    return scenario.mechanism.is_default and isinstance(own, RobustBidder) and own.fits(scenario, 0)


def _plan_inputs(scenario: Scenario, seat: int) -> tuple[object, ...]:
    bidder, share, budget = scenario.seats[seat]
    market = scenario.items, scenario.reserve, scenario.max_duration
    plan = (bidder.demand, bidder.belief, share, budget, *market)
    if (rules := scenario.mechanism).is_default:
        return plan
    # Another mechanism may make her bid's validity depend on these too.
    more = (scenario.rounds, len(scenario.seats), scenario.max_price, seat * rules.reads_turns)
    return *plan, rules.snapshot, *more
