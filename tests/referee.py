"""Algorithm 1 of the paper, with section 7's several items, written literally and slowly.

It shares no code with the kernel: money is in exact fractions, and each item keeps a calendar.
"""

from fractions import Fraction


def credits(amount):
    return Fraction(round(Fraction(amount) * 10**6), 10**6)


class Referee:
    def __init__(self, scenario):
        self.reserve = credits(scenario.reserve)
        supply = scenario.items * scenario.rounds
        self.budgets = [credits(Fraction(seat.share) * supply) for seat in scenario.seats]
        self.calendars = [{} for _ in range(scenario.items)]
        self.round = 1

    def holders(self):
        return [calendar[self.round] for calendar in self.calendars if self.round in calendar]

    def play(self, bids, demands, tie_break):
        """Bids are (price, duration), demands (value, duration). The higher tie_break wins."""
        valid = [
            bidder
            for bidder, (price, duration) in enumerate(bids)
            if duration >= 1
            and bidder not in self.holders()
            and price * duration <= self.budgets[bidder]
            and (duration == 1 or price >= self.reserve)
        ]
        invalid = [bidder for bidder, bid in enumerate(bids) if bid[1] and bidder not in valid]
        ranked = sorted(
            valid, key=lambda bidder: (bids[bidder][0], tie_break[bidder]), reverse=True
        )
        free = [calendar for calendar in self.calendars if self.round not in calendar]
        utilities, winners = [0.0] * len(bids), []
        for calendar, bidder in zip(free, ranked, strict=False):
            price, duration = bids[bidder]
            self.budgets[bidder] -= price * duration
            for round_ in range(self.round, self.round + duration):
                calendar[round_] = bidder
            value, needed = demands[bidder]
            if duration >= needed:
                utilities[bidder] = value * needed
            winners.append(bidder)
        self.round += 1
        return sorted(winners), invalid, utilities
