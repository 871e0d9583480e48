"""Running means with confidence intervals, from samples that arrive in batches and are not kept.

Student's interval trusts the sample's variance. That fails where a large gain is rare, because a
sample that has missed it has too low a mean and too low a variance at once. The scenario says how
large and how rare each of a bidder's gains is, so the interval is widened to allow for those that
were missed. It allows for a rare loss in the same way.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pseudomarket_env.arrays import Floats
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.model import Scenario

_TINY = 1e-100
_ENOUGH_EVENTS = 13
"""A sample has seen enough of an event after this number times z^2, which is 50 at 95%."""


@dataclass(frozen=True)
class Gains:
    """What each kind of demand can add to one episode's figure. Arrays have an entry per kind.

    A burst is a run of rounds in which the same demand persists.

    Attributes:
        wins: What one win adds.
        bursts: What a whole burst adds, for the length of the burst that a typical round lies in.
        rates: How many bursts an episode has on average. Without persistence, each is one round.
        totals: The most that the demand can add on average, if it is won every time.
        episodes: How many episodes each sample is the mean of.
    """

    wins: Floats
    bursts: Floats
    rates: Floats
    totals: Floats
    episodes: int = 1

    @classmethod
    def of(cls, scenario: Scenario, runs: Iterable[range], unit: float) -> "Gains":
        """Return the gains of the seats in `runs`, for their summed utility divided by `unit`."""
        rows, rounds = [], scenario.rounds
        for seats in runs:
            bidder = scenario.seats[seats.start].bidder
            fresh = 1 - bidder.persistence
            draws = 1 + (rounds - 1) * fresh
            length = rounds if fresh * rounds < 2 - fresh else (2 - fresh) / fresh
            for demand in bidder.demand:
                win, chance = demand.value * demand.duration / unit, demand.probability * len(seats)
                # The bidder can win a persisting demand again only once her booking has ended.
                burst = win * (1 + (length - 1) / demand.duration)
                rows.append((win, burst, chance * draws, chance * rounds * win))
        return cls(*np.array(rows).reshape(-1, 4).T)

    @classmethod
    def in_ratio(cls, scenario: Scenario, seat: int = 0) -> "Gains":
        """Return one bidder's gains, as fractions of her ideal utility over an episode."""
        ideal = (ideal_plan(scenario, seat).utility or 1) * scenario.rounds
        return cls.of(scenario, [range(seat, seat + 1)], ideal)

    def widened(self, margin: float, sample: "Estimate", miss: float) -> float:
        """Return Student's `margin`, widened for the events that `sample` may have missed.

        If k events of size J were seen in n episodes, their expected number may be as high as about
        k + sqrt(z^2 k + z^4), as in Wilson's interval. Student's margin covers the first term under
        the root, so z^2 J / n is added in quadrature. For a very rare demand, adding its whole
        expected contribution gives a smaller margin. The demands are split between these two
        treatments so that the margin is smallest. `miss` is 1 minus the confidence.
        """
        z_squared = float(special.ndtri(1 - miss / 2)) ** 2
        count, mean = sample.count * self.episodes, abs(sample.mean)
        # An event's size counts in full while the sample may have had only a few bursts, or a few
        # wins, of that demand. With more it is scaled down, because the sample's own variance then
        # accounts for it.
        enough = _ENOUGH_EVENTS * z_squared
        bursts = self.bursts * enough / np.maximum(self.rates * count, enough)
        most_wins = mean * count / np.maximum(self.wins, _TINY)
        wins = self.wins * np.sqrt(enough / np.maximum(most_wins, enough))
        # A bidder who nearly always spends her whole budget has the same utility in most episodes.
        # The rare event is then a shortfall of demands, by about half their standard deviation.
        shortfalls = np.minimum(self.wins + np.sqrt(self.bursts * mean) / 2, mean)
        seen = sample.standard_error * count / np.maximum(shortfalls, _TINY)
        sizes = np.max([bursts, wins, shortfalls / np.hypot(1, seen)], axis=0)
        largest_first = np.argsort(-sizes)
        added_whole = np.append(0, self.totals[largest_first].cumsum())
        largest_left = np.append(sizes[largest_first], 0)
        return float((added_whole + np.hypot(margin, z_squared * largest_left / count)).min())


@dataclass(frozen=True)
class Estimate:
    """The count and mean of independent samples, and their summed squared deviations."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    gains: Gains | None = field(default=None, compare=False)
    """The events that make up a sample, if it is a utility. They widen the interval."""
    groups: "Estimate | None" = field(default=None, compare=False)
    """The estimate from the means of groups of samples, if only the groups are independent."""

    def including(self, samples: Floats, cuts: Sequence[int] | None = None) -> "Estimate":
        """Return this estimate with a batch of samples added, which `cuts` divide into groups."""
        mean, groups = float(samples.mean()), None
        if cuts is not None:
            means = [group.mean() for group in np.split(samples, cuts) if len(group)]
            groups = Estimate().including(np.array(means))
        squares = float(((samples - mean) ** 2).sum())
        return self.merged(Estimate(len(samples), mean, squares, groups=groups))

    def merged(self, other: "Estimate") -> "Estimate":
        """Return the estimate from the samples of both."""
        count, shift = self.count + other.count, other.mean - self.mean
        weight = other.count / count
        squares = self.squares + other.squares + shift**2 * self.count * weight
        groups = other.groups and (self.groups or Estimate()).merged(other.groups)
        return Estimate(count, self.mean + shift * weight, squares, self.gains, groups)

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.squares / (self.count - 1) / self.count)

    def margin(self, miss: float = 0.05) -> float:
        """Return half the width of the interval that misses the true mean with chance `miss`."""
        error = self.standard_error
        if self.groups and self.groups.count > 1:
            # This makes the 95% interval that of the groups' means, wherever that is the wider.
            error = max(error, self.groups.margin() / float(special.stdtrit(self.count - 1, 0.975)))
        student = float(special.stdtrit(self.count - 1, 1 - miss / 2)) * error
        return self.gains.widened(student, self, miss) if self.gains else student

    def interval(self) -> tuple[float, float, float]:
        """Return the mean and the ends of its 95% interval, for a quantity that is at least 0."""
        mean, margin = max(0.0, self.mean), self.margin()
        return mean, max(0.0, mean - margin), mean + margin
