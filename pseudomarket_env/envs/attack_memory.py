"""What the rivals remember of the victim's demand, which matters only if it comes in bursts.

They see a demand only if it leaks. When she wins, they see what she booked and paid, and remember
the average over the demands that would have made that bid. So if her demands change and her bids do
not, nothing here changes.

The *stake* of one of her demands is its value x duration x request probability, scaled so that her
highest stake is 1. It measures what she expects to lose if she is blocked while she has that
demand.
"""

from collections.abc import Callable

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.blocking import open_items
from pseudomarket_env.market.observations import SeatField, observe
from pseudomarket_env.market.state import NO_DEMAND
from pseudomarket_env.policy_profile import Profile
from pseudomarket_env.scenarios.ideal_utility import planned_requests
from pseudomarket_env.scenarios.model import Scenario

_MOST_ASKED_ABOUT = 32
"""With more demands than this, asking her policy about each would cost more than the game."""


def demand_fields(scenario: Scenario) -> Floats:
    """Return SEEN_VALUE, SEEN_DURATION, SEEN_REQUEST and SEEN_STAKE for each possible demand.

    The first row is for "no demand", and one for each of the victim's demands follows.
    """
    victim = scenario.seats[0].bidder
    values = np.array([0, *(demand.value for demand in victim.demand)]) / victim.top_value
    durations = np.array([0, *(demand.duration for demand in victim.demand)])
    requests = np.array([0.0, *planned_requests(scenario)])
    stakes = requests * values * durations
    fields = [values, durations / scenario.max_duration, requests, stakes / (stakes.max() or 1)]
    return np.stack(fields, axis=1)


def known_chances(scenario: Scenario) -> Floats:
    """Return the probability that the rivals give to each row of `demand_fields`."""
    victim = scenario.seats[0].bidder
    chances = [demand.probability for demand in victim.demand]
    # In a replay they cannot know the frequencies of the period being played, so they use the
    # victim's belief, which comes from the training period.
    if scenario.replay and victim.belief is not None:
        believed = {(demand.value, demand.duration): demand.probability for demand in victim.belief}
        chances = [believed.get((demand.value, demand.duration), 0) for demand in victim.demand]
    return np.array([max(0.0, 1 - sum(chances)), *chances])


def usual_stake(scenario: Scenario) -> float:
    """Return the expected stake of a round in which nothing is known of the victim's demand."""
    return float(demand_fields(scenario)[:, -1] @ known_chances(scenario))


class DemandMemory:
    """The rivals' memory in a batch of markets.

    Args:
        market: The batch.
        victim: Her policy, if it may be asked what she would have bid for other demands.

    Attributes:
        table: The `demand_fields`.
        fields: By market, the mean of the rows of `table` that the remembered demand could be.
        demands: By market, the one among those rows that adds most to her expected utility.
        certainties: By market, the probability that her demand has not been redrawn since.
    """

    def __init__(self, market: Market, victim: Profile | None = None) -> None:
        scenario, bidder = market.scenario, market.scenario.seats[0].bidder
        self._market = market
        self._persistence = bidder.persistence
        self.table = demand_fields(scenario)
        self.fields = np.zeros((market.size, self.table.shape[1]))
        self.demands = np.zeros(market.size, dtype=np.int64)
        self.certainties = np.zeros(market.size)
        self._chances = known_chances(scenario)
        self._durations, groups = np.unique(
            market.setup.durations[1 : len(self.table)], return_inverse=True
        )
        self._by_duration = self._averaged(groups)
        # A booking's length says nearly all, unless two demands share it. Only the first-price
        # auction shows the rivals her price as well.
        ambiguous = len(self._durations) < len(bidder.demand) <= _MOST_ASKED_ABOUT
        can_tell = victim and victim.states_probabilities and not victim.has_memory
        self._victim = victim if ambiguous and can_tell and market.mechanism.is_default else None

    def _averaged(self, groups: Ints) -> tuple[Floats, Ints]:
        """Return `fields` and `demands` by group, if she bids for each demand as she plans to."""
        rows = self.table[1:]
        # The small terms give a weight to demands that she was not expected to have, or to want.
        weights = (self._chances[1:] + 1e-100) * (rows[:, 2] + 1e-100)
        weights /= np.bincount(groups, weights)[groups]
        means = np.stack([np.bincount(groups, weights * column) for column in rows.T], axis=1)
        order = np.lexsort((weights * rows[:, 0], groups))
        return means.astype(np.float64), 1 + order[
            np.flatnonzero(np.diff(groups[order], append=-1))
        ]

    def forget(self, markets: Ints | None) -> None:
        """Clear the memory of `markets`, or of all."""
        self.certainties[slice(None) if markets is None else markets] = 0

    def take_over(self, other: "DemandMemory") -> None:
        """Adopt the memory of `other`, whose episodes this one continues."""
        self.fields, self.demands, self.certainties = other.fields, other.demands, other.certainties

    def watch(self, play_round: Callable[[], None], blocking_bids: Callable[[], Ints]) -> None:
        """Call `play_round`, and update the memory with what that round showed.

        If she was not blocked and still did not win, she is taken to have had no demand. If she was
        blocked, the old memory stays. Each round multiplies the certainty by her persistence, the
        probability that her demand is repeated.
        """
        if self._persistence == 0 or not len(self._durations):
            play_round()
            return
        market = self._market
        leaked = market.leaked.copy()
        shown = np.where(leaked, market.demands[:, 0], NO_DEMAND)
        to_win = open_items(market.setup.terms.items, market.held)
        before = observe(market, range(1))[:, 0] if self._victim else None
        play_round()
        known = leaked | (blocking_bids() < to_win)
        self.demands[known] = shown[known]
        self.fields[known] = self.table[shown[known]]
        won = np.flatnonzero(market.won[:, 0] & ~leaked)
        booked = market.held[won, 0] + 1
        # A booking that matches no demand is taken to be for the longest one that it covers.
        groups = (self._durations.searchsorted(booked, side="right") - 1).clip(min=0)
        self.fields[won], self.demands[won] = (part[groups] for part in self._by_duration)
        if before is not None and len(won):
            self._ask_her(won, before[won], booked)
        known[won] = True
        self.certainties = np.where(known, 1.0, self.certainties) * self._persistence

    def _ask_her(self, won: Ints, seen: Observations, booked: Ints) -> None:
        """Weigh each demand by the chance that her policy gives to the winning bid for it."""
        assert self._victim is not None
        market, count = self._market, len(self.table)
        supposed = np.repeat(seen[:, None], count, axis=1)
        supposed[:, :, [SeatField.VALUE, SeatField.DURATION]] = self.table[:, :2]
        chances = self._victim.probabilities(supposed.reshape(-1, seen.shape[1]))
        grid = DiscreteActions(market.scenario).grid
        levels = grid.searchsorted(market.paid[won, 0] // booked).clip(max=len(grid) - 1)
        actions = levels * market.scenario.max_duration + booked
        weights = chances.reshape(len(won), count, -1)[np.arange(len(won)), :, actions]
        weights = weights * self._chances
        possible = weights.sum(axis=1) > 0
        won, weights = won[possible], weights[possible]
        self.fields[won] = weights @ self.table / weights.sum(axis=1, keepdims=True)
        self.demands[won] = (weights * self.table[:, 0] * self.table[:, 1]).argmax(axis=1)
