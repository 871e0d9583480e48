"""Asks the mechanism whether bids are valid, for policies and masks that have only observations.

An observation gives a bidder's account as a float32 fraction of her opening account, so the exact
amount has to be reconstructed. `_observed_account` says how.
"""

import math
import weakref
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.compiling import compiled, per_mechanism
from pseudomarket_env.market.rules import Seats, Terms, allows, standing, terms_of
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.model import Scenario

_FINE = 10_000
"""An account that is known to this many millionths is taken to be known."""


class Validity:
    """Says which bids a scenario's bidders could place. Prices are in millionths."""

    def __init__(self, scenario: Scenario) -> None:
        self._mechanism, (self._terms, self._seats) = scenario.mechanism, terms_of(scenario)
        # In the first-price auction more credits never make a bid invalid, so it is enough to round
        # an account up. Another mechanism may test for an exact amount.
        prices = map(millionths, (1, scenario.price_step, scenario.reserve))
        self._unit = 0 if self._mechanism.is_default else math.gcd(*prices)

    def at_the_start(self, seat: int, prices: Ints, durations: ArrayLike) -> Flags:
        """Return which of the bids the seat could place in the first round."""
        valid: Flags = self._ask(seat, [1.0], 1.0, False, prices, durations)[0][0]
        return valid

    def of_observed(
        self,
        seats: ArrayLike,
        accounts: ArrayLike,
        times: ArrayLike,
        held: ArrayLike,
        prices: ArrayLike,
        durations: ArrayLike,
    ) -> Flags:
        """Return which bids each of several bidders could place. A pass is always valid.

        Args:
            seats: Each bidder's seat, or one seat for all.
            accounts: The fraction of her opening account that each bidder has left.
            times: The fraction of the rounds that is left, for each bidder or for all.
            held: Nonzero for a bidder who holds an item.
            prices: The bids' prices in millionths, as one list for all or a row for each bidder.
            durations: The bids' durations, which are broadcast with `prices`.

        Returns:
            Booleans shaped (bidders, bids).

        Raises:
            InputError: If an account is so large that its observation does not decide a bid.
        """
        valid, decided = self._ask(seats, accounts, times, held, prices, durations)
        if not decided:
            raise InputError(
                f"mechanism: {self._mechanism}: an observation shows an account to seven digits, "
                "which here is too coarse to tell a policy which bids are valid. Have `account` "
                "give less, such as the most that a bidder can be charged in an episode."
            )
        return valid

    def _ask(self, *arguments: Any) -> tuple[Flags, bool]:
        seats, accounts, times, held, prices, durations = arguments
        # Training calls this in every step, and assignment is far faster than `broadcast_arrays`.
        accounts = np.asarray(accounts)
        bids = np.empty((2, *np.broadcast(prices, durations, [[0]]).shape), np.int64)
        bidders = np.empty((4, len(accounts)))
        bids[0], bids[1] = prices, durations
        bidders[0], bidders[1], bidders[2], bidders[3] = seats, accounts, times, held
        if bids.shape[1] not in (1, len(accounts)):
            raise InputError(f"There are {bids.shape[1]} rows of bids for {len(accounts)} bidders.")
        kernel = _valid_bids.under(self._mechanism)
        return kernel(self._terms, self._seats, self._unit, bidders, bids)


def validity_of(scenario: Scenario) -> Validity:
    """Return the scenario's `Validity`, which is cached for as long as the scenario exists."""
    if (known := _known.get(id(scenario))) is None:
        known = _known[id(scenario)] = Validity(scenario)
        weakref.finalize(scenario, _known.pop, id(scenario), None)
    return known


_known: dict[int, Validity] = {}


@per_mechanism
def _valid_bids(
    terms: Terms, seats: Seats, unit: int, bidders: Floats, bids: Ints
) -> tuple[Flags, bool]:
    """Compute `Validity.of_observed`, and whether the observed accounts decide every answer.

    `bidders` is by (seat, account, time or held; bidder). `bids` is by (price or duration, row,
    bid), with one row in all or one for each bidder. `unit` is that of `_observed_account`.
    """
    out, decided = np.empty((bidders.shape[1], bids.shape[2]), np.bool_), True
    for number in range(len(out)):
        seat, free = seats[int(bidders[0, number])], bidders[3, number] == 0
        least, most = _observed_account(bidders[1, number], seat["endowment"], unit)
        round_ = round((1 - bidders[2, number]) * terms.rounds)
        rich, poor = standing(terms, seat, round_, most), standing(terms, seat, round_, least)
        row = number if bids.shape[1] > 1 else 0
        for bid in range(out.shape[1]):
            price, duration = bids[0, row, bid], bids[1, row, bid]
            out[number, bid] = duration == 0 or (free and allows(terms, rich, price, duration))
        for bid in range(out.shape[1] if free and least < most else 0):
            price, duration = bids[0, row, bid], bids[1, row, bid]
            decided &= duration == 0 or out[number, bid] == allows(terms, poor, price, duration)
    return out, decided


@compiled
def _observed_account(fraction: float, endowment: int, unit: int) -> tuple[int, int]:
    """Return the least and the most millionths that an observed float32 `fraction` stands for.

    If `unit` is 0, both are the most that the account can be, so that rounding never hides a bid
    which the bidder can pay for. Otherwise she is taken to have used a round amount if one is
    consistent with the observation. A rule such as `bidder.used == 0` then answers as it does in
    the market. The two differ only if the observation cannot show a payment of `unit`.
    """
    account = fraction * endowment
    error = account * OBSERVATION_ERROR
    least = most = int(account * (1 + OBSERVATION_ERROR))
    if unit:
        # Take the smallest power of ten whose multiples can be told apart despite the error.
        step = 1
        while step < 2 * error:
            step *= 10
        tidied = endowment - round((endowment - account) / step) * step
        if step > _FINE and unit % step:
            least, most = int(account - error), min(most, endowment)
        elif math.fabs(tidied - account) <= error:
            least = most = max(tidied, 0)
    return least, most
