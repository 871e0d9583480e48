"""A user's mechanism, which two stored runs name: every valid bid pays, whether or not it wins."""

from pseudomarket_env import Mechanism

mechanism = Mechanism(
    valid=lambda bid, bidder, market: bid.cost <= bidder.account,
    priority=lambda bid, bidder, market: bid.price,
    charge=lambda bid, bidder, market, outcome: bid.cost,
)
