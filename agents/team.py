"""A team of rivals who share one policy, which each plays from her own observation."""

import numpy as np

from pseudomarket_env.arrays import Flags, Ints, Observations
from pseudomarket_env.envs.team_observations import TeamView, rival_seats
from pseudomarket_env.errors import InputError
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.model import Scenario


class Team:
    """Lets a policy that was trained on `RivalsVecEnv` play from ordinary seats' observations.

    Such a policy expects one more field, which says which rival a row belongs to, and this class
    adds it. The rows must be those of `seats` in the first market, then those of `seats` in the
    next, and so on.
    """

    def __init__(self, policy: Policy, scenario: Scenario, seats: range) -> None:
        self._shared, self._view, self.seats = profile(policy), TeamView(scenario), seats
        self.thread_safe, self.notes = self._shared.thread_safe, self._shared.notes
        self.users_code, self.stray_reset = self._shared.users_code, self._shared.stray_reset
        self.reads_clock = self._shared.reads_clock

    def bid(
        self, observations: Observations, rng: np.random.Generator, clock: Ints | None = None
    ) -> Bids:
        return self._shared.bid(self._view.extended(observations, self.seats), rng, clock)


class _TeamWithMemory(Team):
    """A team whose policy has memory. It is a subclass since having `reset` declares memory."""

    def reset(self, starting: Flags) -> None:
        self._shared.policy.reset(starting)


def team_of(policy: Policy, scenario: Scenario, seat: int | None = None) -> Team:
    """Return the team of all the rivals or, with a `seat`, only its member in that seat."""
    if seat == 0:
        raise InputError(
            "it takes the observations of a team of rivals, and cannot take the victim's seat. If "
            "it is a bidder with an added input, add that input in a function for from_logits."
        )
    seats = rival_seats(scenario) if seat is None else range(seat, seat + 1)
    return (_TeamWithMemory if profile(policy).has_memory else Team)(policy, scenario, seats)
