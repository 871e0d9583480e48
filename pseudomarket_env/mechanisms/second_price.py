"""The second-price auction. Bids are valid and ranked as in the first-price auction."""

from pseudomarket_env.mechanisms.first_price import priority, valid
from pseudomarket_env.mechanisms.interface import (
    Bid,
    Bidder,
    Market,
    MechanismInMillionths,
    Outcome,
)


def charge(bid: Bid, bidder: Bidder, market: Market, outcome: Outcome) -> float:
    """A winner pays the highest losing price, and for several rounds at least the reserve."""
    price = max(outcome.highest_losing_price, market.reserve if bid.duration > 1 else 0)
    return price * bid.duration if outcome.won else 0


SECOND_PRICE = MechanismInMillionths(valid=valid, priority=priority, charge=charge)
