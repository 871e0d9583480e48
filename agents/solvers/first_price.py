"""Which bids the first-price auction allows, for the solvers that are specific to that auction.

A bid is valid if the bidder can pay price x duration, and either the duration is 1 or the price is
at least the reserve. The functions here call the market's own rule, so that the solvers cannot
drift from it. The rule does not depend on the unit of money, so callers may count in millionths of
a credit or in steps of the price grid.
"""

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.rules import Standing, Terms, allows
from pseudomarket_env.mechanisms.catalog import DEFAULT
from pseudomarket_env.scenarios.model import Scenario

NEVER = np.iinfo(np.int64).max
"""The least budget of a bid that no budget makes valid."""
_AMPLE = 2**62

_allows = allows.under(DEFAULT)


def check_first_price(scenario: Scenario) -> None:
    """Raise `UnavailableError` unless the scenario has the paper's mechanism."""
    if not scenario.mechanism.is_default:
        raise UnavailableError(
            f"it was derived for the first-price auction, and the mechanism is {scenario.mechanism}"
        )


@compiled
def is_valid(price: int, duration: int, budget: int, reserve: int) -> bool:
    """Return whether a bidder who holds no item may make this bid. `duration` is at least 1."""
    # This auction's rule reads only the reserve and the budget, so the other fields are left 0.
    terms = Terms(0, 0, 0, reserve, 0, 0, 0, 0, False)
    return _allows(terms, Standing(0, budget, budget, 0.0, 0.0, False), price, duration)


@compiled
def least_budgets(prices: Ints, durations: Ints, reserve: int) -> Ints:
    """Return the smallest budget that makes each bid valid, or `NEVER`, by (price, duration).

    More credits never make a bid invalid, so bisection finds it.
    """
    out = np.full((len(prices), len(durations)), NEVER)
    for level, price in enumerate(prices):
        for length, duration in enumerate(durations):
            if is_valid(price, duration, _AMPLE, reserve):
                too_few, enough = -1, _AMPLE
                while enough - too_few > 1:
                    middle = (too_few + enough) // 2
                    if is_valid(price, duration, middle, reserve):
                        enough = middle
                    else:
                        too_few = middle
                out[level, length] = enough
    return out


@compiled
def longest_valid(price: int, duration: int, budget: int, reserve: int) -> int:
    """Return the longest valid booking at `price` of at most `duration` rounds, or 0 if none is."""
    while duration > 0 and not is_valid(price, duration, budget, reserve):
        duration -= 1
    return duration
