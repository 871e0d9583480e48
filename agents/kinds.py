"""Tells a bidder's demands apart by how they look in an observation."""

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Keys, Observations
from pseudomarket_env.observations import Seen
from pseudomarket_env.scenario import Scenario


class DemandKinds:
    """Numbers a seat's demands, with "no demand" as 0. Those that look alike are one kind."""

    def __init__(self, scenario: Scenario, seat: int) -> None:
        bidder = scenario.seats[seat].bidder
        looks = [
            (d.value / bidder.top_value, d.duration / scenario.max_duration) for d in bidder.demand
        ]
        self._keys, self.rows, self._kinds = np.unique(
            _keys(np.array([(0, 0), *looks], dtype=np.float32)),
            return_index=True,
            return_inverse=True,
        )
        """`rows` gives one of each kind: 0 for no demand, or else its place in her list from 1."""
        chances = [demand.probability for demand in bidder.demand]
        self._weights = np.array([max(0.0, 1 - sum(chances)), *chances])
        self.probabilities: Floats = np.bincount(self._kinds, self._weights).astype(np.float64)

    def __len__(self) -> int:
        return len(self._keys)

    def means(self, per_demand: list[float] | tuple[float, ...]) -> Floats:
        """For each kind, the mean of a figure given for each of her demands. 0 for no demand."""
        totals = np.bincount(self._kinds, self._weights * [0.0, *per_demand])
        return totals / np.where(self.probabilities > 0, self.probabilities, 1)

    def of(self, observations: Observations, field: int = Seen.VALUE) -> Ints:
        """The kind of the value and duration from `field` on. 0 for a demand she never has."""
        keys = _keys(observations[:, field : field + 2])
        kinds = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[kinds] == keys, kinds, 0)


def _keys(pairs: Observations) -> Keys:
    """The bits of each (value, duration) pair, as one integer."""
    return np.ascontiguousarray(pairs, dtype=np.float32).view(np.uint64)[:, 0]
