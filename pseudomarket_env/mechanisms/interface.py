"""What a mechanism is: a few pure functions of numbers, and the records that they are given.

Demands, holds, ties, leaks and utility are the market's, and no mechanism sees or changes them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple


class Bid(NamedTuple):
    """A price for each round, and a number of rounds."""

    price: float
    duration: int
    cost: float
    """The price times the duration. Unlike that product of floats, it has no rounding error."""


class Bidder(NamedTuple):
    """Whoever places the bid."""

    account: float
    """What she has left."""
    used: float
    """What she has been charged so far."""
    share: float
    fair_rounds: float
    """Her share times the items times the rounds."""
    has_turn: bool
    """Whether this round is hers in a fixed rota that follows the shares."""


class Market(NamedTuple):
    """The present round, counted from 0, and the scenario's numbers."""

    round: int
    rounds: int
    items: int
    bidders: int
    reserve: float
    max_price: float
    max_duration: int


class Outcome(NamedTuple):
    """How a round went, once the valid bids have been ranked."""

    won: bool
    """Whether this bid has won an item."""
    highest_losing_price: float
    """Among the valid bids. It is 0 if none lost."""
    lowest_winning_price: float


def fair_account(bidder: Bidder, market: Market) -> float:
    """Return the paper's budget: a credit for each round that is hers by her share."""
    return bidder.fair_rounds


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """The rules of a round, as plain functions of numbers, which the package compiles.

    Give it to `load_scenario` as `mechanism`, or name it as `module:attribute`. Amounts are in
    credits. Accounts, charges and priorities are rounded to the nearest millionth.
    docs/mechanisms.md lists the fields of `bid`, `bidder`, `market` and `outcome`.

    Args:
        valid: Takes `(bid, bidder, market)`, and returns whether the bid takes part. It is not
            asked about a pass, and a bidder who holds an item cannot bid whatever it says.
        priority: Takes the same for a valid bid, and returns a number. The highest numbers win
            the free items, and the scenario's tie rule decides among equal ones.
        charge: Takes the same and `outcome`, in a round with a free item. It returns what leaves
            the bidder's account, from 0 up to all of it. For a pass it must return 0.
        account: Takes `(bidder, market)`, and returns what she starts with. By default that is
            `bidder.fair_rounds`.
        name: What reports call it, if it is given as an object.

    Example:
        >>> free_for_all = Mechanism(
        ...     valid=lambda bid, bidder, market: True,
        ...     priority=lambda bid, bidder, market: 0,
        ...     charge=lambda bid, bidder, market, outcome: 0,
        ...     name="free for all",
        ... )
        >>> from pseudomarket_env import load_scenario
        >>> load_scenario("duel", mechanism=free_for_all).mechanism
        'free for all'
    """

    valid: Callable[[Bid, Bidder, Market], bool]
    priority: Callable[[Bid, Bidder, Market], float]
    charge: Callable[[Bid, Bidder, Market, Outcome], float]
    account: Callable[[Bidder, Market], float] = fair_account
    name: str = ""


class MechanismInMillionths(Mechanism):
    """A mechanism whose rules hold in any unit of money, and are given whole millionths.

    Nothing is then converted or rounded, which is faster, and exact however large the amounts.
    """
