"""The game of two bidders for one item under any mechanism, and the backward induction over it.

While the item is booked no bid matters, so a booking only jumps the clock. A state is then the
round and the *level* of each account, which is one of the amounts that bids on the price grid can
leave in it. The mechanism is asked which bids are valid at each level, their priorities, and what
they are charged. For a pair of bids (i, j) of the victim and the rival,

    payoff[kind, i, j] = her gain if i wins + value[round + the winner's duration, levels after],

where she loses ties. A solver turns each state's payoffs into its value. This is exact because her
demands are drawn anew in each round, so the state holds all that matters of the past.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.solvers.any_mechanism.accounts import (
    Moves,
    Side,
    find_levels,
)
from pseudomarket_env.agents.solvers.robust.bounds import as_ratio, check_drawn
from pseudomarket_env.agents.solvers.work import MOST_STATES, Work
from pseudomarket_env.arrays import Flags, Floats, Ints
from pseudomarket_env.errors import InputError, UnavailableError
from pseudomarket_env.market.actions import BidMenu, DiscreteActions, distinct_prices
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.scenarios.model import Scenario

_STATES_PER_ROUND = 200
"""Beginning a round takes as long as this many states, however few it has."""


class Stage(NamedTuple):
    """One round, as the kernels take it."""

    round: int
    victim: Moves
    rival: Moves
    durations: Ints
    """By bid. Bid 0 is the pass."""
    prices: Ints
    """By bid, as `Moves.after` numbers the other side's price."""
    gains: Floats
    """By (kind of demand, bid): the victim's utility if that bid wins."""
    chances: Floats
    """By kind of demand."""
    leak: float
    values: Floats
    """Her utility to come, by (round modulo the layers, her level, the rival's level)."""
    faulty: Flags
    """In the same shape: whether play from there can meet a charge that breaks the rules."""


class Payoffs(NamedTuple):
    """One state's game, in room for the largest. Rows are the victim's valid bids."""

    later: Floats
    """By (row, column): her utility after this round."""
    wins: Flags
    rows: Ints
    """The bid of each row."""
    columns: Ints


def distinct_bids(scenario: Scenario) -> tuple[DiscreteActions, Ints]:
    """Return a seat's actions, and those among them that the mechanism can tell apart."""
    try:
        actions = DiscreteActions(scenario)
    except InputError:
        raise UnavailableError("the price grid is too fine") from None
    distinct = distinct_prices(scenario, actions.prices) | (actions.durations == 0)
    return actions, np.flatnonzero(distinct)


class TwoBidderGame:
    """The states of a scenario. Making it allocates nothing that grows with their number.

    Args:
        scenario: The market.
        work_of: What a solver has to do for this game, with so many states in a round.
        max_states: The user's limit on that work.
        alone: Whether the rivals never bid. Their number and that of the items is then free.

    Raises:
        UnavailableError: If the game is of another kind, or too large.
    """

    def __init__(
        self,
        scenario: Scenario,
        work_of: "Callable[[TwoBidderGame, int], Work]",
        max_states: int,
        alone: bool = False,
    ) -> None:
        check_drawn(scenario)
        if not alone and (len(scenario.seats) != 2 or scenario.items != 1):
            raise UnavailableError(
                "outside the first-price auction, it is computed for two bidders and one item"
            )
        if scenario.seats[0].bidder.persistence > 0:
            raise UnavailableError("with bursty demand, the outcome depends on the whole history")
        self.scenario, self.kinds = scenario, DemandKinds(scenario, 0)
        self.actions, self.actions_of_bids = distinct_bids(scenario)
        kept = self.actions_of_bids
        self.bids = BidMenu(self.actions.prices[kept], self.actions.durations[kept])
        self.rivals_bids = 1 if alone else len(self.bids)
        self._sides = (
            Side(scenario, 0, self.bids, opposed=not alone),
            Side(scenario, None if alone else 1, self.bids, opposed=not alone),
        )

        def work(per_round: int) -> Work:
            return work_of(self, max(per_round, _STATES_PER_ROUND))

        work(1).require_fixed(MOST_STATES, "set fewer rounds, or raise price_step")
        find_levels(self._sides, lambda per_round: work(per_round).require(max_states, more=True))
        self.levels = tuple(side.levels for side in self._sides)
        self.shape = (len(self.levels[0]), len(self.levels[1]))
        self.per_round = self.shape[0] * self.shape[1]
        work(self.per_round).require(max_states)

    def induce(self, solve: Callable[[Stage], None], advance: Callable[[float], None]) -> float:
        """Have `solve` fill in each round's values, from the last. Returns the victim's ratio.

        Utility is counted in her largest gains, since the simplex method's tolerances are absolute.
        """
        scenario, kinds, bids = self.scenario, self.kinds, self.bids
        values = np.zeros((scenario.max_duration + 1, *self.shape))
        gains = kinds.worths[:, None] * (bids.durations >= kinds.durations[:, None])
        gains, prices = gains / self._scale(), self._sides[0].price_numbers
        faulty = np.zeros(values.shape, np.bool_)
        for round_ in reversed(range(scenario.rounds)):
            victim, rival = (side.moves(round_) for side in self._sides)
            rest = (kinds.probabilities, scenario.leak, values, faulty)
            solve(Stage(round_, victim, rival, bids.durations, prices, gains, *rest))
            advance(1 - round_ / scenario.rounds)
        if faulty[0, -1, -1]:
            raise InputError(
                f"mechanism: {scenario.mechanism}: some bids on the price grid lead to a charge "
                "that raises an error, or is no number from 0 up to the bidder's account. Make "
                "such bids invalid."
            )
        return self.as_ratio(values[0, -1, -1])

    def as_ratio(self, value: float) -> float:
        """Return a value of the induction as a fraction of the victim's ideal utility."""
        return as_ratio(self.scenario, float(value) * self._scale())

    def _scale(self) -> float:
        return float(self.kinds.worths.max()) or 1.0


@compiled
def new_payoffs(stage: Stage) -> Payoffs:
    """Return room for `fill_payoffs`. Each thread needs its own."""
    bids = len(stage.durations)
    rows, columns = np.empty(bids, np.int64), np.empty(bids, np.int64)
    return Payoffs(np.empty((bids, bids)), np.empty((bids, bids), np.bool_), rows, columns)


@compiled
def fill_payoffs(stage: Stage, own: int, other: int, out: Payoffs) -> tuple[int, int]:
    """Write the game at the victim's level `own` and the rival's `other`. Returns its shape.

    The first row and the first column are the passes.
    """
    victim, rival, durations, prices = stage.victim, stage.rival, stage.durations, stage.prices
    values, faulty, rows, columns = stage.values, stage.faulty, out.rows, out.columns
    later, wins, height, width, fault = out.later, out.wins, 0, 0, False
    own_after, other_after = victim.after[own], rival.after[other]
    own_priorities, other_priorities = victim.priorities[own], rival.priorities[other]
    for bid in range(len(durations)):
        rows[height], columns[width] = bid, bid
        height += victim.valid[own, bid]
        width += rival.valid[other, bid]
    for row in range(height):
        hers = rows[row]
        for column in range(width):
            theirs = columns[column]
            won = hers > 0 and (theirs == 0 or own_priorities[hers] > other_priorities[theirs])
            first = own_after[hers, int(won), prices[theirs]]
            second = other_after[theirs, int(not won), prices[hers]]
            layer = (stage.round + max(durations[hers if won else theirs], 1)) % len(values)
            wins[row, column], later[row, column] = won, values[layer, first, second]
            fault |= first < 0 or second < 0 or faulty[layer, first, second]
    faulty[stage.round % len(values), own, other] = fault
    return height, width
