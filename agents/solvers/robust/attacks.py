"""Attackers that play the choices solved in `inductions.py` and `bursts.py`.

Each either blocks a round, by bidding the reserve for one round, or passes. With independent
demands, `worst_attack` attains the Robust Bidding Policy's exact worst case. Under bursts,
`BurstBlocker` is only an attack, and the worst case lies between its result and the lower bound.
"""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.scripted import blocker
from pseudomarket_env.agents.solvers.robust.bounds import (
    blockable_rounds,
    choices_under_a_leak,
    choices_under_bursts,
    paid_rounds,
    requested_demands,
)
from pseudomarket_env.agents.solvers.robust.bursts import LEAKED
from pseudomarket_env.agents.solvers.robust.inductions import Choices, are_blocking
from pseudomarket_env.arrays import Ints, Observations
from pseudomarket_env.envs.attack_fields import AttackField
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


class _TableBlocker(ABC):
    """Bids the reserve for one round wherever an induction has the rivals block."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._kinds = scenario, DemandKinds(scenario, 0)
        self._units, self._blocks = paid_rounds(scenario, 0), blockable_rounds(scenario)
        self._endowments = [scenario.seats[0].budget, scenario.rivals_budget()]
        requested = np.array(requested_demands(scenario), np.int64)
        self._unrequested = len(requested)
        # By kind of demand, its row in the induction's `Requested`.
        self._places = np.full(len(self._kinds), self._unrequested)
        self._places[self._kinds.of_rows[1 + requested]] = np.arange(len(requested))

    def __deepcopy__(self, memo: object) -> Self:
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
        units = (self._units - booked).clip(min=0)
        blocking = self._blocking(observations, played.copy(), units, self._blocks - blocked)
        can_win = observations[:, AttackField.VICTIM_CAN_WIN] > 0
        return Bids(np.full(len(observations), scenario.reserve), blocking * can_win)

    @abstractmethod
    def _blocking(self, seen: Observations, played: Ints, units: Ints, blocks: Ints) -> Ints:
        """Return 1 for each market in which the rivals block, and otherwise 0.

        By market, `played` counts the rounds so far, `units` the rounds that the victim can still
        pay for, and `blocks` the rounds that the rivals can still block.
        """


class _InformedBlocker(_TableBlocker):
    """The optimal attack when independent demands leak, which blocks according to what it sees."""

    def __init__(self, scenario: Scenario, choices: Choices) -> None:
        super().__init__(scenario)
        self._choices = choices

    def _blocking(self, seen: Observations, played: Ints, units: Ints, blocks: Ints) -> Ints:
        leaked = self._places[self._kinds.of(seen, AttackField.SEEN_VALUE)]
        views = np.where(seen[:, AttackField.CERTAINTY] == 1, leaked, self._unrequested + 1)
        return are_blocking(self._choices, played, units, views, blocks)


class BurstBlocker(_TableBlocker):
    """Plays the choices behind the lower bound under bursts, from the attacker's observation.

    The bound's rivals are told the victim's demand even when she does not bid for it. Real rivals
    cannot see that demand, and assume that she has none. So they may do less harm than the bound
    allows.

    Raises:
        UnavailableError: If the game is too large for the bound.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._choices = choices_under_bursts(scenario)

    @property
    def states(self) -> int:
        """How many states have a choice in the table."""
        return self._choices.bits.size * len(self._choices.certainties)

    def _blocking(self, seen: Observations, played: Ints, units: Ints, blocks: Ints) -> Ints:
        certainties, kept, bits = self._choices
        certainty = seen[:, AttackField.CERTAINTY]
        # The remembered demand's value and duration are shown times the certainty.
        shown = seen[:, None, [AttackField.SEEN_VALUE, AttackField.SEEN_DURATION]]
        excess = certainty[:, None, None] * self._kinds.fields - shown
        # The mean of several demands is played as the next higher one, whose burst matters most.
        errors = np.maximum(excess, -1000 * excess).sum(axis=2)
        open_rounds = self._scenario.rounds - played - blocks
        state = map(_nearest, kept, (open_rounds, units, blocks))
        choices = bits[(*state, self._places[errors.argmin(axis=1)])]
        bit = np.where(certainty == 1, LEAKED, _nearest(-certainties, -certainty))
        blocking = (choices >> bit.astype(np.uint64)) & np.uint64(1)
        return np.where(open_rounds > 0, blocking.astype(np.int64), 1)


def _nearest(rising: NDArray[Any], wanted: NDArray[Any]) -> Ints:
    """Return the index of the entry of `rising` that is nearest to each of `wanted`."""
    places: Ints = ((rising[1:] + rising[:-1]) / 2).searchsorted(wanted)
    return places
