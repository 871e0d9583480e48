"""The attack that holds the Robust Bidding Policy to exactly its worst case."""

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.scripted import blocker
from pseudomarket_env.agents.solvers.robust_bounds import (
    blockable_rounds,
    choices_under_a_leak,
    paid_rounds,
    requested_demands,
)
from pseudomarket_env.agents.solvers.robust_inductions import Choices, are_blocking
from pseudomarket_env.arrays import Observations
from pseudomarket_env.envs.attack_observations import AttackField
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.model import Scenario


def worst_attack(scenario: Scenario) -> Policy | None:
    """Return the attacker that attains `worst_ratio`, or None if its table would be too large.

    It matters which rounds are blocked only if demands leak, and some rounds but not all can be.
    """
    if scenario.leak == 0 or blockable_rounds(scenario) in (0, scenario.rounds):
        return blocker(scenario)
    choices = choices_under_a_leak(scenario)
    return None if choices is None else _InformedBlocker(scenario, choices)


class _InformedBlocker:
    """Bids the reserve for one round wherever the induction has the rivals block."""

    def __init__(self, scenario: Scenario, choices: Choices) -> None:
        self._scenario, self._choices, self._kinds = scenario, choices, DemandKinds(scenario, 0)
        self._units, self._blocks = paid_rounds(scenario, 0), blockable_rounds(scenario)
        self._endowments = [scenario.seats[0].budget, scenario.rivals_budget()]
        requested = np.array(requested_demands(scenario), np.int64)
        self._views = np.full(len(self._kinds), len(requested))
        self._views[self._kinds.of_rows[1 + requested]] = np.arange(len(requested))
        self._no_leak = len(requested) + 1

    def __deepcopy__(self, memo: object) -> "_InformedBlocker":
        """The table is large, and never changes."""
        return self

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        scenario, reserve = self._scenario, millionths(self._scenario.reserve)
        # These fields run from 1 down to -1. Everyone pays the reserve, so what is gone of them
        # counts the rounds played, those that the victim has booked, and those that were blocked.
        fields = [AttackField.ROUNDS_LEFT, AttackField.VICTIM_BUDGET, AttackField.BUDGET]
        gone = (1 - observations[:, fields].astype(np.float64)) / 2
        wholes = np.divide(
            [scenario.rounds, *self._endowments], [1, reserve, reserve * scenario.items]
        )
        played, booked, blocked = np.rint(gone * wholes).astype(np.int64).T
        leaked = self._views[self._kinds.of(observations, AttackField.SEEN_VALUE)]
        views = np.where(observations[:, AttackField.CERTAINTY] == 1, leaked, self._no_leak)
        units = (self._units - booked).clip(min=0)
        blocks = are_blocking(self._choices, played.copy(), units, views, self._blocks - blocked)
        can_win = observations[:, AttackField.VICTIM_CAN_WIN] > 0
        return Bids(np.full(len(observations), scenario.reserve), blocks * can_win)
