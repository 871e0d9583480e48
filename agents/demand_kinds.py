"""Recognises which of a bidder's demands an observation shows."""

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.arrays import Floats, Ints, Keys, Observations
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.observations import SeatField
from pseudomarket_env.scenarios.model import Scenario


class DemandKinds:
    """Numbers the *kinds* of a seat's demand, which tables and solvers use as an index.

    An observation shows a demand only as a scaled value and duration in float32. Demands for which
    those two numbers are the same cannot be told apart by a policy, and so form one kind. Kind 0 is
    "no demand".

    A *row* here is a place in the bidder's list of demands, counted from 1, with 0 for no demand.

    Attributes:
        rows: By kind, the row of one demand of that kind.
        of_rows: By row, its kind.
        fields: By kind, the value and the duration as an observation shows them.
        durations: By kind, the duration in rounds.
        probabilities: By kind, its probability in a fresh draw.
        worths: By kind, the mean of value x duration, which is the utility of serving it.
    """

    def __init__(self, scenario: Scenario, seat: int) -> None:
        bidder = scenario.seats[seat].bidder
        looks = [
            (d.value / bidder.top_value, d.duration / scenario.max_duration) for d in bidder.demand
        ]
        fields = np.array([(0, 0), *looks], dtype=np.float32)
        self._keys, self.rows, self.of_rows = np.unique(
            _keys(fields), return_index=True, return_inverse=True
        )
        self.fields = fields[self.rows]
        self.durations: Ints = np.array([0, *(d.duration for d in bidder.demand)])[self.rows]
        chances = [demand.probability for demand in bidder.demand]
        self._weights = np.array([max(0.0, 1 - sum(chances)), *chances])
        self.probabilities: Floats = np.bincount(self.of_rows, self._weights).astype(np.float64)
        self.worths = self.means([demand.value * demand.duration for demand in bidder.demand])

    def __len__(self) -> int:
        return len(self._keys)

    def merge(self, most: int) -> None:
        """Merge neighbouring kinds, to leave about `most`.

        The kinds are in order of duration and then of value. They are cut into runs with about
        equal shares of the expected worth. Each run becomes one kind, which looks like its
        likeliest member and has the run's total probability and mean worth.
        """
        stakes = self.probabilities * self.worths
        mass = (stakes / (stakes.sum() or 1)).cumsum()
        # Adding 1 for real demands keeps "no demand" in a run of its own.
        runs = np.unique(np.ceil(mass * most) + (self.durations > 0), return_inverse=True)[1]
        kept = np.lexsort((self.probabilities, runs))[np.flatnonzero(np.diff(runs, append=-1))]
        self.probabilities = np.bincount(runs, self.probabilities).astype(np.float64)
        self.worths = np.bincount(runs, stakes) / np.maximum(self.probabilities, 1e-300)
        self._keys, self.rows, self.of_rows = self._keys[kept], self.rows[kept], runs[self.of_rows]
        self.fields, self.durations = self.fields[kept], self.durations[kept]

    def means(self, per_demand: list[float] | tuple[float, ...]) -> Floats:
        """Return, by kind, the probability-weighted mean of a figure given for each demand.

        The figure of "no demand" is taken to be 0.
        """
        # A replayed log may bring up a demand whose listed probability is 0, so every kind needs
        # some weight for its mean to be defined.
        weights = np.maximum(self._weights, 1e-200)
        totals = np.bincount(self.of_rows, weights * [0.0, *per_demand])
        return totals / np.bincount(self.of_rows, weights)

    def of(self, observations: Observations, field: int = SeatField.VALUE) -> Ints:
        """Return the kind of each observation's demand, or 0 if it is not one of the bidder's.

        The value is read from the column `field`, and the duration from the next column.
        """
        bits = np.asarray(observations, dtype=np.float32).view(np.uint32)
        return _search(self._keys, bits[:, field], bits[:, field + 1])


@compiled
def _search(keys: Keys, values: NDArray[np.uint32], durations: NDArray[np.uint32]) -> Ints:
    """Return, by row, the index in the sorted `keys` of its (value, duration), or 0 if absent.

    `values` and `durations` are by row, and hold the bits of float32 numbers.
    """
    kinds = np.empty(len(values), dtype=np.int64)
    for row in range(len(values)):
        key = np.uint64(durations[row]) << np.uint64(32) | np.uint64(values[row])
        kind, size = 0, len(keys)
        # This binary search has no branch for the processor to mispredict.
        while size > 1:
            half = size // 2
            kind += half * (keys[kind + half] <= key)
            size -= half
        kinds[row] = kind * (keys[kind] == key)
    return kinds


def _keys(pairs: Observations) -> Keys:
    """Pack the bits of each (value, duration) pair into one integer, for exact comparison."""
    bits = pairs.view(np.uint32).astype(np.uint64)
    return bits[:, 1] << np.uint64(32) | bits[:, 0]
