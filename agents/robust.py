"""The paper's Robust Bidding Policy."""

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.errors import whole_number
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.observations import SeatView
from pseudomarket_env.market.request_table import RequestTable
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.ideal_utility import planned_requests
from pseudomarket_env.scenarios.loading import ScenarioSource, as_scenario
from pseudomarket_env.scenarios.model import Scenario


class Requests:
    """Looks up a seat's request probability from the demand that an observation shows.

    A *request probability* is how often the bidder asks for an item when she has that demand. It
    comes from her ideal plan, or from the plan for her `belief` if the scenario gives her one.
    """

    def __init__(self, scenario: Scenario, seat: int) -> None:
        self._kinds = DemandKinds(scenario, seat)
        self._requests = self._kinds.means(planned_requests(scenario, seat))

    def probabilities(self, observations: Observations) -> Floats:
        """Return the request probability of each row. It is 0 for a demand that is not listed."""
        return self._requests[self._kinds.of(observations)]

    def by_demand(self) -> Floats:
        """Return the request probability of "no demand", and then of each of the seat's demands."""
        return self._requests[self._kinds.of_rows]

    def draw(self, observations: Observations, rng: np.random.Generator) -> Flags:
        """Draw, for each row, whether the bidder asks for an item."""
        return rng.random(len(observations)) < self.probabilities(observations)


def bids_for_demand(
    view: SeatView, observations: Observations, prices: Floats, wanted: Flags
) -> Bids:
    """Return bids at `prices` for the duration of each row's demand.

    A row passes instead if it is not `wanted`, if the bidder cannot win in this round, or if the
    bid would be invalid.
    """
    durations = view.durations(observations)
    valid = view.valid(observations, prices[:, None], durations[:, None])[:, 0]
    able = view.can_win(observations) & valid
    return Bids(prices, durations * (wanted & able))


class RobustBidder:
    """The Robust Bidding Policy, from section 5 of the paper.

    In each round the bidder requests her demand with the probability that attains her ideal utility
    (see `ideal_plan`). If she requests it, holds no item and an item is free, she bids the reserve
    for the demand's duration, provided that the mechanism allows that bid. In the paper's auction,
    it is allowed if she can pay. She ignores the rivals' budgets and the rounds left.

    This is the policy that the name `"robust"` stands for, and that `guarantee`, `idle_ratio` and
    `worst_ratio` are about. A subclass counts as a policy of your own, to which reports do not
    apply those figures.

    Args:
        scenario: The market, in any form that `load_scenario` takes.
        seat: The bidder's seat, counted from 0. If the scenario gives her a `belief`, her request
            probabilities are planned for that belief instead of her true demand.

    Raises:
        InputError: If the scenario is invalid, or has no such seat.

    Example:
        >>> import numpy as np
        >>> from pseudomarket_env import load_scenario, parallel_env
        >>> from pseudomarket_env.agents import RobustBidder
        >>> scenario = load_scenario("duel")
        >>> observations, infos = parallel_env(scenario).reset(seed=0)
        >>> batch = observations["bidder_0"][None].copy()
        >>> batch[0, :2] = 1, 2 / 3  # Her best demand, which needs 2 of at most 3 rounds.
        >>> RobustBidder(scenario).bid(batch, np.random.default_rng(0))
        Bids(prices=array([2.]), durations=array([2]))
    """

    def __init__(self, scenario: ScenarioSource, seat: int = 0) -> None:
        scenario = as_scenario(scenario)
        seat = whole_number("seat", seat, 0, len(scenario.seats) - 1)
        self._requests = Requests(scenario, seat)
        self._view = SeatView(scenario, seat)
        self._price = millionths(scenario.reserve) / MILLION
        self._scenario = scenario
        self._made_for = _plan_inputs(scenario, seat)

    def fits(self, scenario: Scenario, seat: int) -> bool:
        """Return whether this is also the Robust Bidding Policy of a seat in another scenario.

        Args:
            scenario: The market to compare with.
            seat: The seat in that market.

        Returns:
            True if everything that the policy depends on is the same there: the bidder's demands,
            belief, share and budget, the number of items, the reserve, the longest booking and the
            mechanism.
        """
        return self._made_for == _plan_inputs(scenario, seat)

    def table(self, scenario: Scenario, seat: int) -> RequestTable | None:
        """Return the policy as a lookup table, from which a batch of markets bids faster.

        The environments call this themselves. With the table they need not build observations.

        Args:
            scenario: The market that is to be played.
            seat: The seat that is to be played.

        Returns:
            The price and each demand's request probability, or None if the policy was made for a
            different bidder or market (see `fits`).
        """
        if not self.fits(scenario, seat):
            return None
        return RequestTable(millionths(self._price), self._requests.by_demand())

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        """Draw a bid for each observation.

        Args:
            observations: The seat's observations, shaped (batch, fields).
            rng: The generator that decides which demands are requested.

        Returns:
            A price and a duration for each row. The price is always the reserve, and a duration of
            0 is a pass.
        """
        prices = np.full(len(observations), self._price)
        return bids_for_demand(
            self._view, observations, prices, self._requests.draw(observations, rng)
        )

    def probabilities(self, observations: Observations) -> Floats:
        """Return the probabilities with which `bid` takes each discrete action.

        Args:
            observations: The seat's observations, shaped (batch, fields).

        Returns:
            An array shaped (batch, actions), whose rows sum to 1. Action 0 is the pass.
        """
        actions, rows = DiscreteActions(self._scenario), np.arange(len(observations))
        requests = self._requests.probabilities(observations)
        bids = bids_for_demand(
            self._view, observations, np.full(len(rows), self._price), requests > 0
        )
        level = np.searchsorted(actions.grid, millionths(self._price))
        chances = np.zeros((len(rows), len(actions)))
        chances[:, 0] = 1 - requests
        # Where the bidder cannot bid, the duration is 0, so this adds the rest to the pass.
        chances[rows, actions.indices(level, bids.durations)] += requests
        return chances


def is_robust(victim: Policy, scenario: Scenario) -> bool:
    """Return whether the victim plays exactly the paper's policy, under the paper's mechanism."""
    own = profile(victim).built_in
    return scenario.mechanism.is_default and isinstance(own, RobustBidder) and own.fits(scenario, 0)


def _plan_inputs(scenario: Scenario, seat: int) -> tuple[object, ...]:
    """Return everything in the scenario that a seat's Robust Bidding Policy depends on."""
    bidder, share, budget = scenario.seats[seat]
    market = scenario.items, scenario.reserve, scenario.max_duration
    plan = (bidder.demand, bidder.belief, share, budget, *market)
    if (rules := scenario.mechanism).is_default:
        return plan
    # Under another mechanism, whether a bid is valid may depend on these too.
    more = (scenario.rounds, len(scenario.seats), scenario.max_price, seat * rules.reads_turns)
    return *plan, rules.snapshot, *more
