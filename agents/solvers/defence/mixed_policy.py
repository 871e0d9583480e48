"""Plays the policy that `matrix_games.py` has solved, from a table of mixed strategies."""

from typing import Self

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.sampling import draw
from pseudomarket_env.agents.solvers.any_mechanism.accounts import level_of
from pseudomarket_env.agents.solvers.defence.table_policy import Table
from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.observations import SeatField, SeatView
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.model import Scenario


class MixedBidder:
    """Draws one of `actions` in proportion to `weights`, which is by (round, state, kind, bid).

    A state is a pair of the two accounts' levels. The table needs no mechanism to be played.
    """

    def __init__(
        self, scenario: Scenario, levels: Ints, rivals_levels: Ints, actions: Ints, weights: Table
    ) -> None:
        self.levels, self.rivals_levels = levels, rivals_levels
        self.actions, self.weights = actions, weights
        self._menu, self._view = DiscreteActions(scenario), SeatView(scenario, 0)
        self._kinds = DemandKinds(scenario, 0)

    def __deepcopy__(self, memo: object) -> Self:
        """The table is large, and never changes."""
        return self

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        return self._menu.bids(self.actions[draw(self._mixes(observations), rng)])

    def probabilities(self, observations: Observations) -> Floats:
        mixes, chances = self._mixes(observations), np.zeros((len(observations), len(self._menu)))
        chances[:, self.actions] = mixes / mixes.sum(axis=1, keepdims=True)
        return chances

    def _mixes(self, observations: Observations) -> Floats:
        rounds, fields = len(self.weights), [SeatField.BUDGET, SeatField.RIVALS_BUDGET]
        played = (rounds - self._view.rounds_left(observations)).clip(0, rounds - 1)
        own, others = observations[:, fields].T.astype(np.float64)
        states = level_of(self.levels, own) * len(self.rivals_levels)
        states += level_of(self.rivals_levels, others)
        kinds = self._kinds.of(observations)
        mixes: Floats = self.weights[played, states, kinds].astype(np.float64)
        # The table covers only rounds in which the item is free. In the others the bidder passes.
        mixes[~self._view.can_win(observations)] = np.arange(len(self.actions)) == 0
        return mixes
