"""Tells a bidder's demands apart by how they look in an observation."""

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.arrays import Floats, Ints, Keys, Observations
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.observations import SeatField
from pseudomarket_env.scenarios.model import Scenario


class DemandKinds:
    """Numbers a seat's demands, with "no demand" as 0. Those that look alike are one kind."""

    def __init__(self, scenario: Scenario, seat: int) -> None:
        bidder = scenario.seats[seat].bidder
        looks = [
            (d.value / bidder.top_value, d.duration / scenario.max_duration) for d in bidder.demand
        ]
        fields = np.array([(0, 0), *looks], dtype=np.float32)
        self._keys, self.rows, self.of_rows = np.unique(
            _keys(fields), return_index=True, return_inverse=True
        )
        """`rows` gives one of each kind: 0 for no demand, or else its place in her list from 1."""
        self.fields = fields[self.rows]
        """By kind, the value and the duration as an observation has them."""
        self.durations: Ints = np.array([0, *(d.duration for d in bidder.demand)])[self.rows]
        chances = [demand.probability for demand in bidder.demand]
        self._weights = np.array([max(0.0, 1 - sum(chances)), *chances])
        self.probabilities: Floats = np.bincount(self.of_rows, self._weights).astype(np.float64)
        self.worths = self.means([demand.value * demand.duration for demand in bidder.demand])

    def __len__(self) -> int:
        return len(self._keys)

    def merge(self, most: int) -> None:
        """Let the likeliest of each run of similar kinds stand for it, to leave about `most`."""
        stakes = self.probabilities * self.worths
        mass = (stakes / (stakes.sum() or 1)).cumsum()
        runs = np.unique(np.ceil(mass * most) + (self.durations > 0), return_inverse=True)[1]
        kept = np.lexsort((self.probabilities, runs))[np.flatnonzero(np.diff(runs, append=-1))]
        self.probabilities = np.bincount(runs, self.probabilities).astype(np.float64)
        self.worths = np.bincount(runs, stakes) / np.maximum(self.probabilities, 1e-300)
        self._keys, self.rows, self.of_rows = self._keys[kept], self.rows[kept], runs[self.of_rows]
        self.fields, self.durations = self.fields[kept], self.durations[kept]

    def means(self, per_demand: list[float] | tuple[float, ...]) -> Floats:
        """For each kind, the mean of a figure given for each of her demands. 0 for no demand."""
        weights = np.maximum(self._weights, 1e-200)  # a replay may bring up any that is listed
        totals = np.bincount(self.of_rows, weights * [0.0, *per_demand])
        return totals / np.bincount(self.of_rows, weights)

    def of(self, observations: Observations, field: int = SeatField.VALUE) -> Ints:
        """The kind of the value and duration from `field` on. 0 for a demand she never has."""
        bits = np.asarray(observations, dtype=np.float32).view(np.uint32)
        return _search(self._keys, bits[:, field], bits[:, field + 1])


@compiled
def _search(keys: Keys, values: NDArray[np.uint32], durations: NDArray[np.uint32]) -> Ints:
    kinds = np.empty(len(values), dtype=np.int64)
    for row in range(len(values)):
        key = np.uint64(durations[row]) << np.uint64(32) | np.uint64(values[row])
        kind, size = 0, len(keys)
        while size > 1:
            half = size // 2
            kind += half * (keys[kind + half] <= key)
            size -= half
        kinds[row] = kind * (keys[kind] == key)
    return kinds


def _keys(pairs: Observations) -> Keys:
    """The bits of each (value, duration) pair, as one integer."""
    bits = pairs.view(np.uint32).astype(np.uint64)
    return bits[:, 1] << np.uint64(32) | bits[:, 0]
