"""A mean and its interval, from samples that arrive in batches and are not kept."""

import math
from dataclasses import dataclass

from scipy import special

from pseudomarket_env.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """The count and mean of independent samples, and their summed squared deviations."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0

    def including(self, samples: Floats) -> "Estimate":
        """This estimate with another batch merged in."""
        mean = float(samples.mean())
        return self.merged(Estimate(len(samples), mean, float(((samples - mean) ** 2).sum())))

    def merged(self, other: "Estimate") -> "Estimate":
        """The estimate from the samples of both."""
        count, shift = self.count + other.count, other.mean - self.mean
        weight = other.count / count
        squares = self.squares + other.squares + shift**2 * self.count * weight
        return Estimate(count, self.mean + shift * weight, squares)

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.squares / (self.count - 1) / self.count)

    def margin(self, miss: float = 0.05) -> float:
        """Half the width of Student's interval that misses the true mean with chance `miss`."""
        return float(special.stdtrit(self.count - 1, 1 - miss / 2)) * self.standard_error

    def interval(self) -> tuple[float, float, float]:
        """The mean of what cannot be negative, and the low and high ends of its 95% interval."""
        mean, margin = max(0.0, self.mean), self.margin()
        return mean, max(0.0, mean - margin), mean + margin
