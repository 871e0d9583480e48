"""Dynamic max-min fairness: the bidder who has used least, relative to her share, wins.

Use is counted in rounds, including those of the present bid. Prices are ignored.

This is our own definition, after the idea of arXiv:2310.08881. None of that paper's theorems is
claimed for it.
"""

from pseudomarket_env.mechanisms.interface import Bid, Bidder, Market, Mechanism, Outcome

_ROUNDING = 1e-7


def account(bidder: Bidder, market: Market) -> float:
    """The account only counts the rounds used, so it starts with more than anyone can book."""
    return market.rounds + market.max_duration


def valid(bid: Bid, bidder: Bidder, market: Market) -> bool:
    """Allow one round always, and more if total use stays within fair rounds / reserve."""
    within = (bidder.used + bid.duration) * market.reserve <= bidder.fair_rounds + _ROUNDING
    return bid.duration == 1 or within


def priority(bid: Bid, bidder: Bidder, market: Market) -> float:
    """Rank first the bidder whose use, with this booking, is least relative to her share."""
    return -(bidder.used + bid.duration) / bidder.share


def charge(bid: Bid, bidder: Bidder, market: Market, outcome: Outcome) -> float:
    """A winner's rounds count as used."""
    return bid.duration if outcome.won else 0


MAX_MIN_FAIR = Mechanism(valid=valid, priority=priority, charge=charge, account=account)
