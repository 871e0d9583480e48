"""The `Mechanism` class, and the records that a mechanism's functions are given.

A mechanism is a few pure functions of numbers, which decide which bids are valid, which win, and
who pays. Everything else belongs to the market: demands, how long items are held, ties, leaks and
utility. No mechanism can see or change those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple


class Bid(NamedTuple):
    """A bid as a mechanism sees it: a price for each round, and a number of rounds."""

    price: float
    duration: int
    cost: float
    """The price times the duration. Unlike that product of floats, it has no rounding error."""


class Bidder(NamedTuple):
    """What a mechanism is told about the bidder who places a bid."""

    account: float
    """What the bidder has left."""
    used: float
    """What the bidder has been charged so far."""
    share: float
    fair_rounds: float
    """The bidder's share x items x rounds."""
    has_turn: bool
    """Whether this round is the bidder's turn, in a fixed rota that follows the shares."""


class Market(NamedTuple):
    """What a mechanism is told about the market: the round, from 0, and the constants."""

    round: int
    rounds: int
    items: int
    bidders: int
    reserve: float
    max_price: float
    max_duration: int


class Outcome(NamedTuple):
    """What a mechanism is told about a round's result, once the valid bids have been ranked."""

    won: bool
    """Whether this bid has won an item."""
    highest_losing_price: float
    """The highest price among the valid bids that lost, or 0 if none lost."""
    lowest_winning_price: float
    """The lowest price among the bids that won."""


def fair_account(bidder: Bidder, market: Market) -> float:
    """Return the paper's opening budget, which is one credit for each fair round."""
    return bidder.fair_rounds


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """Rules of your own that decide which bids are valid, which of them win, and who pays.

    Give the object as a scenario's `mechanism`, as in `parallel_env("duel", mechanism=rules)`, or
    name it there as `module:attribute` or `file.py:attribute`. Loading the scenario checks the
    rules in trial rounds and compiles them with Numba, which takes a few seconds. So they must be
    plain functions of numbers, with no other objects, files or randomness.
    docs/guides/mechanisms.md is a walk-through, and docs/reference/mechanisms.md says exactly what
    is allowed.

    The functions are given these records, whose fields they must read by name:

    - `bid` has `price` (per round), `duration`, and `cost`, which is their product without
      floating-point error.
    - `bidder` has `account` (what she has left), `used` (what she has been charged so far),
      `share`, `fair_rounds` (share x items x rounds), and `has_turn` (whether this round is hers in
      the rota of round-robin).
    - `market` has `round` (counted from 0), `rounds`, `items`, `bidders` (their number), `reserve`,
      `max_price` and `max_duration`.
    - `outcome` has `won`, and among the valid bids the `highest_losing_price` (0 if none lost) and
      the `lowest_winning_price`.

    Amounts are in credits. Accounts, charges and priorities are rounded to the nearest millionth.
    All the arguments below must be given by keyword.

    Args:
        valid: A function of `(bid, bidder, market)` that returns whether the bid takes part. An
            invalid bid counts as a pass. The function is not asked about a pass, and a bidder who
            holds an item cannot bid, whatever it returns.
        priority: A function of `(bid, bidder, market)` that ranks a valid bid with a number from
            -1e12 to 1e12. The highest numbers win the free items, and the scenario's tie rule
            decides among equal ones.
        charge: A function of `(bid, bidder, market, outcome)` that returns what leaves the bidder's
            account, from 0 up to all of it. It is called for each valid bid, winning or losing, in
            a round with a free item. The trial rounds also call it for a pass, whose duration is 0,
            and it must then return 0.
        account: A function of `(bidder, market)` that returns what the bidder starts with, from 0
            to 1e11. By default that is `bidder.fair_rounds`.
        name: What reports call the mechanism, if it is given as an object. It may not be the name
            of a built-in mechanism.

    Example:
        This is a quota in which the bidder with the largest part of her quota left wins.

        >>> from pseudomarket_env import Mechanism, parallel_env
        >>> most_left = Mechanism(
        ...     valid=lambda bid, bidder, market: bid.duration <= bidder.account,
        ...     priority=lambda bid, bidder, market: bidder.account / bidder.fair_rounds,
        ...     charge=lambda bid, bidder, market, outcome: bid.duration if outcome.won else 0,
        ...     name="most left",
        ... )
        >>> env = parallel_env("duel", mechanism=most_left)  # doctest: +SKIP
    """

    valid: Callable[[Bid, Bidder, Market], bool]
    priority: Callable[[Bid, Bidder, Market], float]
    charge: Callable[[Bid, Bidder, Market, Outcome], float]
    account: Callable[[Bidder, Market], float] = fair_account
    name: str = ""


class MechanismInMillionths(Mechanism):
    """A mechanism whose rules hold in any unit of money, and so can be given whole millionths.

    The market counts in millionths too, so nothing is converted or rounded. That is faster, and it
    is exact however large the amounts are. The two built-in auctions are of this kind.
    """
