"""A batch of markets in play. Every environment and experiment is a layer over this."""

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Keys
from pseudomarket_env.auction import settle_round
from pseudomarket_env.credits import MILLION, millionths
from pseudomarket_env.demand import demand_table, draw_demands
from pseudomarket_env.scenario import Scenario


class Market:
    """The state of `size` independent markets, as arrays shaped (markets, bidders).

    Money is in millionths. `won`, `invalid` and `utility` describe the last round settled.
    """

    def __init__(self, scenario: Scenario, size: int = 1) -> None:
        self.scenario = scenario
        self.size = size
        self.table = demand_table(scenario)
        self.reserve = millionths(scenario.reserve)
        self.endowments = np.array([seat.budget for seat in scenario.seats], dtype=np.int64)
        self._all = np.arange(size)

        shape = (size, len(scenario.seats))
        self.keys = np.zeros(size, dtype=np.uint64)
        self.rounds_played = np.zeros(size, dtype=np.int64)
        self.leaked = np.zeros(size, dtype=np.bool_)
        self.budgets = np.tile(self.endowments, (size, 1))
        self.held = np.zeros(shape, dtype=np.int64)
        self.demands = np.zeros(shape, dtype=np.int64)
        self.won = np.zeros(shape, dtype=np.bool_)
        self.invalid = np.zeros(shape, dtype=np.bool_)
        self.utility = np.zeros(shape)

    def credits(self) -> Floats:
        """The budgets in credits."""
        return self.budgets / MILLION

    def reset(self, keys: Keys, markets: Ints | None = None) -> None:
        """Start an episode in each of `markets` (by default all), with one key each."""
        markets = self._all if markets is None else markets
        self.keys[markets] = keys
        self.budgets[markets] = self.endowments
        for array in (self.rounds_played, self.held, self.won, self.invalid, self.utility):
            array[markets] = 0
        self._draw(markets)

    def step(self, prices: Ints, durations: Ints) -> None:
        """Play one round. Bids must be within the scenario's `max_price` and `max_duration`."""
        settle_round(
            self.scenario.items,
            self.reserve,
            self.scenario.ties == "against_first",
            self.keys,
            self.rounds_played,
            self.table.values,
            self.table.durations,
            self.demands,
            prices,
            durations,
            self.budgets,
            self.held,
            self.won,
            self.invalid,
            self.utility,
        )
        self._draw(self._all)

    def _draw(self, markets: Ints) -> None:
        draw_demands(
            self.scenario.rounds,
            self.scenario.leak,
            self.table.cumulative,
            self.table.spans,
            self.table.persistence,
            self.keys,
            self.rounds_played,
            markets,
            self.demands,
            self.leaked,
        )
