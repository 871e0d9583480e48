"""Tabulates what a mechanism does to one bidder's account, for the induction in `game.py`.

A mechanism may charge anything, so the amounts that an account can hold are not known in advance.
`find_levels` finds them by a forward search from the opening amount::

    levels(t + 1) = levels(t) and every (amount - charge), over the amounts in levels(t),
                    the valid bids, winning or losing, and the other bidder's prices

The *levels* therefore include every amount that bids on the price grid can reach, and the induction
needs no interpolation. A mechanism sees no other bidder's account, so each side is searched alone.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pseudomarket_env.agents.solvers.work import Work
from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.market.actions import BidMenu
from pseudomarket_env.market.compiling import per_mechanism
from pseudomarket_env.market.rules import (
    Seats,
    Terms,
    allows,
    charge_of,
    priority_of,
    standing,
    terms_of,
)
from pseudomarket_env.mechanisms.interface import Outcome
from pseudomarket_env.scenarios.model import Scenario

_BYTES_PER_OUTCOME = 64
"""An outcome is 8 bytes, and sorting them takes copies."""


class Moves(NamedTuple):
    """What the mechanism makes of one side's bids in a round.

    `valid` and `priorities` are by (level, bid).
    """

    valid: Flags
    priorities: Ints
    after: Ints
    """By (level, bid, won, the other's price): the next level, or -1 if the charge breaks a rule.

    The other's price is 0 for a pass, and else its place on the grid from 1.
    """


class Side:
    """The account of the bidder in `seat`, or with None that of rivals who never bid."""

    def __init__(self, scenario: Scenario, seat: int | None, bids: BidMenu, opposed: bool) -> None:
        self.scenario, self._seat, self._bids = scenario, seat, bids
        terms, self._seats = terms_of(scenario)
        # The mechanism is also asked about outcomes that cannot happen, such as a low bid winning.
        self._terms = terms._replace(lenient=True)
        grid = np.unique(bids.prices[1:])
        self._others = np.append(0, grid if opposed else grid[:0])
        self.price_numbers = (1 + grid.searchsorted(bids.prices)) * (bids.durations > 0) * opposed
        opening = scenario.rivals_budget() if seat is None else scenario.seats[seat].budget
        self.levels = np.array([opening])
        """The amounts in millionths, rising to the opening one."""
        self._moves: Moves | None = None

    def asked(self, round_: int, accounts: Ints) -> Moves:
        """Ask the mechanism about every bid at each of `accounts`. `after` then holds amounts."""
        shape = (len(accounts), len(self._bids), 2, len(self._others))
        Work(memory=_BYTES_PER_OUTCOME * int(np.prod(shape))).require_fixed(0, "raise price_step")
        after = np.broadcast_to(accounts[:, None, None, None], shape).copy()
        moves = Moves(np.zeros(shape[:2], np.bool_), np.zeros(shape[:2], np.int64), after)
        moves.valid[:, 0] = True
        if self._seat is not None:
            fixed = (self._terms, self._seats, self._seat, round_, accounts)
            bids = (self._bids.prices, self._bids.durations, self._others)
            _ask.under(self.scenario.mechanism)(*fixed, *bids, moves)
        return moves

    def moves(self, round_: int) -> Moves:
        """Return the moves between the levels in that round."""
        if self._moves is None or self.scenario.mechanism.reads_rounds:
            moves = self.asked(round_, self.levels)
            # Only a state that play cannot reach leads to an amount that is no level.
            below = (self.levels.searchsorted(moves.after, side="right") - 1).clip(min=0)
            self._moves = moves._replace(after=np.where(moves.after < 0, -1, below))
        return self._moves


def find_levels(sides: Sequence[Side], check_size: Callable[[int], None]) -> None:
    """Give each side the amounts that its account can reach in the episode.

    `check_size` is told of the states in a round as they grow, and can stop the search by raising.
    """
    scenario = sides[0].scenario
    timeless = not scenario.mechanism.reads_rounds
    latest = [side.levels for side in sides]
    for round_ in range(scenario.rounds - 1):
        check_size(len(sides[0].levels) * len(sides[1].levels))
        for number, side in enumerate(sides):
            # If all rounds are alike, only the amounts that were just found can lead to new ones.
            after = side.asked(round_, latest[number] if timeless else side.levels).after
            latest[number] = np.setdiff1d(after[after >= 0], side.levels)
            side.levels = np.union1d(side.levels, latest[number])
        if timeless and not any(map(len, latest)):
            break
    for side in sides:
        if (np.diff(side.levels) <= 4 * OBSERVATION_ERROR * side.levels[-1]).any():
            raise UnavailableError("an observation is too coarse to tell the accounts apart")


def level_of(levels: Ints, fractions: Floats) -> Ints:
    """Return the level at or below each account, given as the observed fraction of the highest."""
    amounts = (fractions + OBSERVATION_ERROR) * levels[-1]
    found: Ints = (levels.searchsorted(amounts, side="right") - 1).clip(min=0)
    return found


@per_mechanism
def _ask(
    terms: Terms,
    seats: Seats,
    seat: int,
    round_: int,
    accounts: Ints,
    prices: Ints,
    durations: Ints,
    others: Ints,
    out: Moves,
) -> None:
    """Ask the mechanism about each bid at each account, and fill in `out` for the valid ones.

    `accounts` is by level, `prices` and `durations` are by bid, and `others` lists the other
    bidder's prices with the pass first. `out.after` comes in holding the accounts, and the charges
    are subtracted from it. A charge that breaks a rule leaves a negative amount.
    """
    for level, account in enumerate(accounts):
        bidder = standing(terms, seats[seat], round_, account)
        for bid in range(1, len(prices)):
            price, duration = prices[bid], durations[bid]
            if allows(terms, bidder, price, duration):
                out.valid[level, bid] = True
                out.priorities[level, bid] = priority_of(terms, bidder, price, duration)
                for number, other in enumerate(others):
                    won, lost = Outcome(True, other, price), Outcome(False, price, other)
                    after = out.after[level, bid]
                    after[1, number] -= charge_of(terms, bidder, price, duration, won)
                    if number > 0:  # A bid cannot lose to a pass.
                        after[0, number] -= charge_of(terms, bidder, price, duration, lost)
