"""A quota: each bidder may book her fair rounds, first come, first served. Prices are ignored."""

from pseudomarket_env.mechanisms.interface import Bid, Bidder, Market, Mechanism, Outcome


def valid(bid: Bid, bidder: Bidder, market: Market) -> bool:
    """A bid is valid if it fits in what is left of its bidder's fair rounds."""
    return bid.duration <= bidder.account


def priority(bid: Bid, bidder: Bidder, market: Market) -> float:
    """All bids are equal, so the tie rule says who came first."""
    return 0


def charge(bid: Bid, bidder: Bidder, market: Market, outcome: Outcome) -> float:
    """A winner's rounds count as used."""
    return bid.duration if outcome.won else 0


QUOTA = Mechanism(valid=valid, priority=priority, charge=charge)
