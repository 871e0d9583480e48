"""Algorithm 1 of the paper with section 7's several items, and the other mechanisms' definitions.

They are written literally and slowly, and share no code with the kernel: money is in exact
fractions, and each item keeps a calendar.
"""

from fractions import Fraction

AUCTIONS = ("first-price", "second-price", "all-pay")


def credits(amount):
    return Fraction(round(Fraction(amount) * 10**6), 10**6)


class Referee:
    """`turns` lists for each round whose turn it is. Only round-robin needs it."""

    def __init__(self, scenario, mechanism="first-price", turns=None):
        self.mechanism, self.turns, self.reserve = mechanism, turns, credits(scenario.reserve)
        self.shares = [Fraction(seat.share).limit_denominator(10**6) for seat in scenario.seats]
        self.fair = [credits(share * scenario.items * scenario.rounds) for share in self.shares]
        self.used = [Fraction(0)] * len(self.fair)
        self.calendars = [{} for _ in range(scenario.items)]
        self.round = 1

    @property
    def budgets(self):
        return [fair - used for fair, used in zip(self.fair, self.used, strict=True)]

    @budgets.setter
    def budgets(self, budgets):
        self.used = [fair - left for fair, left in zip(self.fair, budgets, strict=True)]

    def holders(self):
        return [calendar[self.round] for calendar in self.calendars if self.round in calendar]

    def is_valid(self, bidder, price, duration):
        used, fair = self.used[bidder], self.fair[bidder]
        if self.mechanism in AUCTIONS:
            return price * duration <= fair - used and (duration == 1 or price >= self.reserve)
        if self.mechanism == "max-min-fair":
            return duration == 1 or not self.reserve or used + duration <= fair / self.reserve
        if self.mechanism == "quota":
            return used + duration <= fair
        return duration == 1 and bidder in self.turns[self.round - 1]

    def priority(self, bidder, price, duration):
        if self.mechanism == "max-min-fair":
            return -(self.used[bidder] + duration) / self.shares[bidder]
        return price if self.mechanism in AUCTIONS else 0

    def charge(self, price, duration, won, losing_prices):
        if self.mechanism == "all-pay":
            return price * duration
        if not won or self.mechanism == "round-robin":
            return 0
        if self.mechanism == "second-price":
            return duration * max([*losing_prices, self.reserve if duration > 1 else 0])
        return price * duration if self.mechanism == "first-price" else duration

    def play(self, bids, demands, tie_break):
        """Bids are (price, duration), demands (value, duration). The higher tie_break wins."""
        valid = [
            bidder
            for bidder, (price, duration) in enumerate(bids)
            if duration >= 1
            and bidder not in self.holders()
            and self.is_valid(bidder, price, duration)
        ]
        invalid = [bidder for bidder, bid in enumerate(bids) if bid[1] and bidder not in valid]
        ranked = sorted(
            valid,
            key=lambda bidder: (self.priority(bidder, *bids[bidder]), tie_break[bidder]),
            reverse=True,
        )
        free = [calendar for calendar in self.calendars if self.round not in calendar]
        winners, losers = ranked[: len(free)], ranked[len(free) :]
        for bidder in ranked if free else ():
            losing_prices = [bids[loser][0] for loser in losers]
            self.used[bidder] += self.charge(*bids[bidder], bidder in winners, losing_prices)
        utilities = [0.0] * len(bids)
        for calendar, bidder in zip(free, winners, strict=False):
            duration = bids[bidder][1]
            for round_ in range(self.round, self.round + duration):
                calendar[round_] = bidder
            value, needed = demands[bidder]
            if duration >= needed:
                utilities[bidder] = value * needed
        self.round += 1
        return sorted(winners), invalid, utilities
