"""Round-robin, the baseline of the paper's introduction: bidders take turns, and nobody pays.

`scenarios/rota.py` decides whose turn it is. Prices are ignored.
"""

from pseudomarket_env.mechanisms.interface import Bid, Bidder, Market, Mechanism, Outcome


def valid(bid: Bid, bidder: Bidder, market: Market) -> bool:
    """A bidder may book a single round, and only in her own turn."""
    return bid.duration == 1 and bidder.has_turn


def priority(bid: Bid, bidder: Bidder, market: Market) -> float:
    """A round never has more turns than items, so every valid bid wins."""
    return 0


def charge(bid: Bid, bidder: Bidder, market: Market, outcome: Outcome) -> float:
    """Nobody pays."""
    return 0


ROUND_ROBIN = Mechanism(valid=valid, priority=priority, charge=charge)
