"""The observations of a team: rivals who share a policy and a reward, but cannot communicate.

Each rival sees her own seat's observation, and one more field that says which rival she is.
"""

import numpy as np

from pseudomarket_env.arrays import Flags, Ints, Observations
from pseudomarket_env.market.actions import BidMenu
from pseudomarket_env.market.observations import OBSERVATION_NAMES, SeatField
from pseudomarket_env.market.validity import validity_of
from pseudomarket_env.scenarios.model import Scenario

TEAM_OBSERVATION_NAMES = (*OBSERVATION_NAMES, "rival")
"""`rival` runs in even steps from 0 for the first rival to 1 for the last."""


def rival_seats(scenario: Scenario) -> range:
    """Return the seats of all the victim's rivals."""
    return range(1, len(scenario.seats))


class TeamView:
    """Builds and reads a team's observations, whose rows belong to different rivals."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._steps = max(len(scenario.seats) - 2, 1)

    def extended(self, observations: Observations, seats: range) -> Observations:
        """Append `rival` to seats' observations whose rows are ordered by market, then by seat."""
        out = np.empty((len(observations), len(TEAM_OBSERVATION_NAMES)), np.float32)
        out[:, :-1] = observations
        out[:, -1] = (seats.start - 1 + np.arange(len(out)) % len(seats)) / self._steps
        return out

    def seats(self, observations: Observations) -> Ints:
        """Return the seat that each row belongs to."""
        return 1 + np.rint(observations[:, -1] * self._steps).astype(np.int64)

    def valid(self, observations: Observations, menu: BidMenu) -> Flags:
        """Return which of the menu's bids each row's rival could place, shaped (rows, bids)."""
        fields = observations[:, [SeatField.BUDGET, SeatField.ROUNDS_LEFT, SeatField.ROUNDS_HELD]]
        accounts, times, held = fields.T
        return validity_of(self._scenario).of_observed(
            self.seats(observations), accounts, times, held, menu.prices, menu.durations
        )
