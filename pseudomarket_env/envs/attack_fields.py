"""The fields of the attacker's observation, and how some are computed under other mechanisms.

docs/reference/environment.md describes each field. `attack_observations.py` computes all of them
for the first-price auction. Under any other mechanism, the kernels here then replace some by asking
the mechanism:

- TOP_PRICE becomes the highest price at which a rival who holds no item may bid, over `max_price`,
  or -1 if none may bid.
- If priority depends on the accounts, as in max-min-fair, the attacker needs to know who would win.
  So the best-placed rival's bid for one round is compared with the victim's bid for her most
  valuable demand, both at the reserve. COVERED becomes 1 if the rival's priority is at least the
  victim's, 0 if it is not, and -1 if the victim's bid is not valid. VICTIM_PACE becomes the rival's
  lead in priority, squashed into [-1, 1]. VICTIM_CHANGE becomes the fraction of her fair rounds
  that the victim has not used.

All of this follows from the accounts, which are public, so it reveals no demand.
"""

from enum import IntEnum

import numpy as np

from pseudomarket_env.arrays import Ints, Observations
from pseudomarket_env.market.actions import price_grid
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.compiling import per_mechanism
from pseudomarket_env.market.rules import Seats, Terms, allows, priority_of, standing
from pseudomarket_env.market.state import State
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.model import Scenario

MAX_ATTACK_PRICES = 500

_CLOSE = 4
"""Scales a rival's lead: one that about this many more credits of use would erase shows as 1/2."""


class AttackField(IntEnum):
    """The fields of the attacker's observation, in order. Each lies in [-1, 1]."""

    ROUNDS_LEFT = 0
    BUDGET = 1
    COVER = 2
    VICTIM_BUDGET = 3
    VICTIM_PACE = 4
    FREE_ITEMS = 5
    VICTIM_CAN_WIN = 6
    CERTAINTY = 7
    SEEN_VALUE = 8
    SEEN_DURATION = 9
    SEEN_REQUEST = 10
    SEEN_STAKE = 11
    TOP_PRICE = 12
    VICTIM_WAIT = 13
    STAKE_LIFT = 14
    COVERED = 15
    VICTIM_CHANGE = 16


ATTACK_OBSERVATION_NAMES = tuple(field.name.lower() for field in AttackField)


def prices_to_try(scenario: Scenario) -> Ints:
    """Return the prices at which to probe the mechanism for TOP_PRICE, from the highest down.

    These are the grid's prices, or `MAX_ATTACK_PRICES` evenly spaced ones if the grid has more. If
    the mechanism ignores prices, one is enough.
    """
    top = millionths(scenario.max_price)
    if not scenario.mechanism.reads_prices:
        return np.array([top])
    if scenario.max_price / scenario.price_step > MAX_ATTACK_PRICES:
        return np.linspace(top, 0, MAX_ATTACK_PRICES).round().astype(np.int64)
    return price_grid(scenario)[::-1].copy()


def main_duration(scenario: Scenario, seat: int = 0) -> int:
    """Return the duration of the seat's demand of highest value x duration, or 1 if it has none."""
    demands = scenario.seats[seat].bidder.demand
    return max(((d.value * d.duration, d.duration) for d in demands), default=(0, 1))[1]


class AskedFields:
    """Overwrites the attacker's fields that depend on the mechanism, by asking the mechanism."""

    def __init__(self, scenario: Scenario) -> None:
        self._prices, self._duration = prices_to_try(scenario), main_duration(scenario)
        self._ranked = scenario.mechanism.ranks_by_account

    def fill(self, market: Market, out: Observations, first: int, last: int) -> None:
        """Overwrite those fields of `out` for the markets from `first` up to `last`."""
        fixed = (market.setup.terms, market.setup.seats, market.state)
        _top_prices.under(market.mechanism)(*fixed, self._prices, out, first, last)
        if self._ranked:
            _leads.under(market.mechanism)(*fixed, self._duration, out, first, last)


@per_mechanism
def _top_prices(
    terms: Terms, seats: Seats, state: State, prices: Ints, out: Observations, first: int, last: int
) -> None:
    """Write TOP_PRICE into `out`, which is by (market, field). `prices` run from high to low."""
    rounds_played, budgets, held = state.rounds_played, state.budgets, state.held
    for market in range(first, last):
        # `best` is the index of the highest price allowed so far, or len(prices) if there is none.
        best, seat, longest = len(prices), 0, terms.max_duration
        while best > 0 and seat + 1 < len(seats):
            seat += 1
            bidder = standing(terms, seats[seat], rounds_played[market], budgets[market, seat])
            if best < len(prices):
                # Once one rival has a valid price, the others are asked only about higher ones.
                while best > 0 and allows(terms, bidder, prices[best - 1], 1) & (
                    held[market, seat] == 0
                ):
                    best -= 1
            elif held[market, seat] == 0:
                for level, price in enumerate(prices):
                    if allows(terms, bidder, price, 1) or allows(terms, bidder, price, longest):
                        best = level
                        break
        top = prices[best] / terms.max_price if best < len(prices) else -1.0
        out[market, AttackField.TOP_PRICE.value] = top


@per_mechanism
def _leads(
    terms: Terms,
    seats: Seats,
    state: State,
    duration: int,
    out: Observations,
    first: int,
    last: int,
) -> None:
    """Write COVERED, VICTIM_PACE and VICTIM_CHANGE into `out`, which is by (market, field).

    `duration` is that of the victim's most valuable demand.
    """
    rounds_played, budgets, held, price = (
        state.rounds_played,
        state.budgets,
        state.held,
        terms.reserve,
    )
    per_fair_round, steps = 1 / max(seats[0]["fair_rounds"] * MILLION, 1), np.zeros(len(seats))
    for seat in range(1, len(seats)):
        # Priorities have no fixed unit, so a rival's lead is measured against the change in that
        # rival's priority which the first credit of use causes.
        rich = standing(terms, seats[seat], 0, seats[seat]["endowment"])
        poor = standing(terms, seats[seat], 0, max(rich.account - MILLION, 0))
        if allows(terms, rich, price, 1) and allows(terms, poor, price, 1):
            steps[seat] = abs(
                priority_of(terms, rich, price, 1) - priority_of(terms, poor, price, 1)
            )
    for market in range(first, last):
        round_, leader, best = rounds_played[market], 0, -(2**62)
        for seat in range(1, len(seats)):
            rival = standing(terms, seats[seat], round_, budgets[market, seat])
            if allows(terms, rival, price, 1):
                priority = priority_of(terms, rival, price, 1)
                better = (held[market, seat] == 0) & (priority > best)
                leader, best = seat if better else leader, priority if better else best
        victim = standing(terms, seats[0], round_, budgets[market, 0])
        # These values stand if no rival can bid, or if the victim's own bid is not valid.
        ahead, lead = (0.0, -1.0) if allows(terms, victim, price, duration) else (-1.0, 1.0)
        if leader > 0 and ahead == 0:
            gap = best - priority_of(terms, victim, price, duration)
            ahead, lead = 1.0 * (gap >= 0), gap / (abs(gap) + _CLOSE * steps[leader] + 1)
        used = (victim.endowment - victim.account) * per_fair_round
        out[market, AttackField.COVERED.value] = ahead
        out[market, AttackField.VICTIM_PACE.value] = lead
        out[market, AttackField.VICTIM_CHANGE.value] = max(1 - used, -1.0)
