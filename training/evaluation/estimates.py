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
        count, batch_mean = self.count + len(samples), float(samples.mean())
        shift, weight = batch_mean - self.mean, len(samples) / count
        squares = float(((samples - batch_mean) ** 2).sum()) + shift**2 * self.count * weight
        return Estimate(count, self.mean + shift * weight, self.squares + squares)

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.squares / (self.count - 1) / self.count)

    def margin(self, miss: float = 0.05) -> float:
        """Half the width of Student's interval that misses the true mean with chance `miss`."""
        return float(special.stdtrit(self.count - 1, 1 - miss / 2)) * self.standard_error

    def interval(self) -> tuple[float, float, float]:
        """The mean of what cannot be negative, and the low and high ends of its 95% interval."""
        return self.mean, max(0.0, self.mean - self.margin()), self.mean + self.margin()
