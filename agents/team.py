"""Rivals who share one policy, and each play it from her own observation."""

import numpy as np

from pseudomarket_env.arrays import Flags, Observations
from pseudomarket_env.envs.team_observations import TeamView, rival_seats
from pseudomarket_env.errors import InputError
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.model import Scenario


class Team:
    """Tells a policy for the spaces of `RivalsVecEnv` which rival each row belongs to.

    It is given seats' observations: those of `seats` in the first market, then in the next.
    """

    def __init__(self, policy: Policy, scenario: Scenario, seats: range) -> None:
        self._shared, self._view, self.seats = profile(policy), TeamView(scenario), seats
        self.thread_safe, self.notes = self._shared.thread_safe, self._shared.notes

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        return self._shared.bid(self._view.extended(observations, self.seats), rng)


class _TeamWithMemory(Team):
    def reset(self, starting: Flags) -> None:
        self._shared.policy.reset(starting)


def team_of(policy: Policy, scenario: Scenario, seat: int | None = None) -> Team:
    """Return the team of all the rivals, or with a `seat` only its member there."""
    if seat == 0:
        raise InputError("it is a team of rivals, and cannot take the victim's seat.")
    seats = rival_seats(scenario) if seat is None else range(seat, seat + 1)
    return (_TeamWithMemory if profile(policy).has_memory else Team)(policy, scenario, seats)
