"""The all-pay auction, as a model for a mechanism of your own. See docs/reference/mechanisms.md.

pseudomarket compare duel --mechanism first-price --mechanism examples/all_pay.py:mechanism
"""

from pseudomarket_env import Mechanism


def account(bidder, market):
    """She starts with a credit for each round that is hers by her share."""
    return bidder.fair_rounds


def valid(bid, bidder, market):
    """She can pay price x duration, and a booking of several rounds meets the reserve."""
    return bid.cost <= bidder.account and (bid.duration == 1 or bid.price >= market.reserve)


def priority(bid, bidder, market):
    """The highest price wins."""
    return bid.price


def charge(bid, bidder, market, outcome):
    """Every valid bid is paid in full, whether or not `outcome.won`."""
    return bid.cost


mechanism = Mechanism(account=account, valid=valid, priority=priority, charge=charge)
