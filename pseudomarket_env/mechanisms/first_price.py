"""The paper's first-price auction, with a reserve on bookings of several rounds (Algorithm 1)."""

from pseudomarket_env.mechanisms.interface import (
    Bid,
    Bidder,
    Market,
    MechanismInMillionths,
    Outcome,
)


def valid(bid: Bid, bidder: Bidder, market: Market) -> bool:
    """A bid is valid if its bidder can pay, and it is for one round or meets the reserve."""
    return bid.cost <= bidder.account and (bid.duration == 1 or bid.price >= market.reserve)


def priority(bid: Bid, bidder: Bidder, market: Market) -> float:
    """The highest price wins."""
    return bid.price


def charge(bid: Bid, bidder: Bidder, market: Market, outcome: Outcome) -> float:
    """A winner pays her own price for each round that she books, and a loser pays nothing."""
    return bid.cost if outcome.won else 0


FIRST_PRICE = MechanismInMillionths(valid=valid, priority=priority, charge=charge)
