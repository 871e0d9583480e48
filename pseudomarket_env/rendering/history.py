"""Records the bookings and payments of one episode, from which it is rendered."""

import heapq
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.market.batch import Market
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.model import Scenario


class Booking(NamedTuple):
    """A winning bid. `start` is the round in which it won, counted from 0."""

    start: int
    seat: int
    item: int
    paid: int
    """The charge for the whole booking, in millionths of a credit."""
    duration: int
    utility: float

    @property
    def price(self) -> float:
        """The credits paid for each round booked."""
        return self.paid / self.duration / MILLION


class History:
    """The bookings and payments of an episode so far.

    The items are identical, so the market does not track which one a winner holds. A picture needs
    a row for each item, so here a winner is given the free item with the lowest number.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.rounds_played = scenario, 0
        self.bookings: list[Booking] = []
        self.payments: list[tuple[int, int, int]] = []
        """Each is (round, seat, millionths). Under some mechanisms a losing bid pays too."""
        self._free = list(range(scenario.items))
        self._returning: list[tuple[int, int]] = []
        """A heap of (the round in which it is free again, item) for the items that are held."""

    def record(self, market: Market, durations: Ints) -> list[Booking]:
        """Record the round just played in the batch's first market, and return its bookings."""
        start, known = self.rounds_played, len(self.bookings)
        while self._returning and self._returning[0][0] <= start:
            heapq.heappush(self._free, heapq.heappop(self._returning)[1])
        for seat in np.flatnonzero(market.won[0]).tolist():
            item, duration = heapq.heappop(self._free), int(durations[0, seat])
            heapq.heappush(self._returning, (start + duration, item))
            paid, utility = int(market.paid[0, seat]), float(market.utility[0, seat])
            self.bookings.append(Booking(start, seat, item, paid, duration, utility))
        for seat in np.flatnonzero(market.paid[0]).tolist():
            self.payments.append((start, seat, int(market.paid[0, seat])))
        self.rounds_played += 1
        return self.bookings[known:]

    def totals(self) -> tuple[list[float], list[float]]:
        """Return the credits left and the utility gained so far, each as a list by seat."""
        credits = [seat.budget for seat in self.scenario.seats]
        utility = [0.0] * len(credits)
        for _, seat, paid in self.payments:
            credits[seat] -= paid
        for booking in self.bookings:
            utility[booking.seat] += booking.utility
        return [amount / MILLION for amount in credits], utility
