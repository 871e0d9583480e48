"""The game of two bidders for one item under any mechanism, and the backward induction over it.

**State.** The round t, and the levels x and y of the victim's and the rival's accounts. A *level*
is one of the amounts that bids on the price grid can leave in an account (see `accounts.py`). While
the item is booked no bid matters, so only rounds with a free item are states.

**Recurrence.** V(t, x, y) is the victim's expected utility from round t on, and is 0 after the last
round. The mechanism says which bids are valid, their priorities, and their charges. If the victim
has a demand of kind k and bids i, and the rival bids j, she gets::

    payoff[k, i, j] = [i wins] * gain(k, i) + V(t + d, x - her charge, y - the rival's charge)

Her bid wins if the rival passes or has a strictly lower priority. The gain is the worth of her
demand if the bid's duration covers it, and d is the winner's duration, or 1 if both pass. A solver
turns these payoffs into V(t, x, y). `response.py` minimises over j against a fixed policy, and
`defence/matrix_games.py` solves them as a zero-sum game.

**Why it is exact.** Demands are drawn anew in each round, and the mechanism sees only the round,
the bids and the accounts. So the state holds all that matters of the past, and every reachable
state is solved. Bids off the price grid are not considered.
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
    """One round's data, in the form that the kernels take."""

    round: int
    victim: Moves
    rival: Moves
    durations: Ints
    """By bid. Bid 0 is the pass."""
    prices: Ints
    """By bid, the index of its price on the last axis of the other side's `Moves.after`."""
    gains: Floats
    """By (kind of demand, bid): the victim's utility if that bid wins."""
    chances: Floats
    """By kind of demand."""
    leak: float
    values: Floats
    """The victim's future utility, by (layer, her level, the rival's level)."""
    faulty: Flags
    """In the same shape: whether play from there can meet a charge that breaks the rules."""


class Payoffs(NamedTuple):
    """Buffers for one state's payoff matrix, by (the victim's valid bid, the rival's)."""

    later: Floats
    """By (row, column), the victim's utility after this round."""
    wins: Flags
    """By (row, column), whether the victim wins."""
    rows: Ints
    """The bid of each row."""
    columns: Ints
    """The bid of each column."""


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
        """Call `solve` on each round from the last to the first, and return the victim's ratio.

        `solve` writes that round's `Stage.values`. Utilities are divided by the largest worth,
        since the simplex method's tolerances are absolute.

        Raises:
            InputError: If play can reach a charge that breaks the rules for a mechanism.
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
        # The last level of each account is its opening amount.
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
    """Return buffers for `fill_payoffs`, large enough for any state. Each thread needs its own."""
    bids = len(stage.durations)
    rows, columns = np.empty(bids, np.int64), np.empty(bids, np.int64)
    return Payoffs(np.empty((bids, bids)), np.empty((bids, bids), np.bool_), rows, columns)


@compiled
def fill_payoffs(stage: Stage, own: int, other: int, out: Payoffs) -> tuple[int, int]:
    """Write the payoffs at the victim's level `own` and the rival's level `other` into `out`.

    The first row and the first column are the passes. The state's `Stage.faulty` is set too.

    Returns:
        The numbers of rows and of columns that were written.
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
