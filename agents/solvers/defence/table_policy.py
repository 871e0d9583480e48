"""Plays the policy that `maxmin.py` has solved, from a table of mixed strategies over prices."""

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.sampling import draw
from pseudomarket_env.agents.solvers.state_space import StateSpace
from pseudomarket_env.agents.solvers.work import MAX_BYTES
from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.market.observations import SeatField, SeatView
from pseudomarket_env.policy import Bids

Table = NDArray[np.uint16]

FULL_WEIGHT = 2**16 - 1
"""The weights of a mix sum to about this."""
BYTES_PER_ENTRY = 8
"""Two bytes each for a weight and a duration, and as many for their copies during saving."""
MAX_ENTRIES = MAX_BYTES // BYTES_PER_ENTRY


def table_shape(game: StateSpace) -> tuple[int, int, int, int]:
    """Return the axes (round, state, kind of demand, option). Options are a pass, then prices."""
    return game.scenario.rounds, game.per_round, len(game.kinds), len(game.rules.prices) + 1


class SolvedBidder:
    """Draws an option in proportion to `weights`, and bids it for its entry in `durations`.

    Both tables have the axes of `table_shape`.
    """

    def __init__(self, game: StateSpace, weights: Table, durations: Table) -> None:
        self.game, self.weights, self.durations = game, weights, durations
        self._view = SeatView(game.scenario, 0)

    def __deepcopy__(self, memo: object) -> "SolvedBidder":
        """The table is large, and never changes."""
        return self

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        place = self._locate(observations)
        weights = self.weights[place].astype(np.float64)
        options = draw(weights, rng) * self._view.can_win(observations)
        durations = self.durations[(*place, options)].astype(np.int64)
        return self.game.actions.bids(self.game.actions.indices(options - 1, durations))

    def probabilities(self, observations: Observations) -> Floats:
        place, actions = self._locate(observations), self.game.actions
        weights = self.weights[place].astype(np.float64)
        weights *= self._view.can_win(observations)[:, None] / weights.sum(axis=1, keepdims=True)
        columns = actions.indices(
            np.arange(weights.shape[1]) - 1, self.durations[place].astype(int)
        )
        chances = np.zeros((len(observations), len(actions)))
        np.put_along_axis(chances, columns, weights, axis=1)
        chances[:, 0] = np.maximum(0, 1 - chances[:, 1:].sum(axis=1))
        return chances

    def _locate(self, observations: Observations) -> tuple[Ints, Ints, Ints]:
        fields = [SeatField.ROUNDS_LEFT, SeatField.BUDGET, SeatField.RIVALS_BUDGET]
        left = observations[:, fields].T.astype(np.float64)
        return *self.game.locate(*left), self.game.kinds.of(observations)
