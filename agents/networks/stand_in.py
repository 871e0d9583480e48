"""A network without memory that imitates a victim with memory, so that an attack can be planned.

The planner needs the victim's bids as a function of the state, but those of a victim with memory
depend on the history too. The *stand-in* is fitted to her recorded bids by behaviour cloning. For
each observation, it estimates the frequencies of her bids over the histories that led there. See
docs/methods/memory.md.
"""

import numpy as np
import torch

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.networks.actors import one_thread
from pseudomarket_env.agents.networks.torch_generators import DrawingFrom
from pseudomarket_env.agents.sampling import draw
from pseudomarket_env.agents.solvers.first_price import NEVER
from pseudomarket_env.agents.solvers.victim_bids import RecordedBids, VictimBids, fitted_menu
from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.market.observations import SeatField
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.model import Scenario

_WIDTH, _BATCH, _LEARNING_RATE = 64, 1024, 0.01
_MOST_NAMED_KINDS = 24
_UNLIKELY = 1e-4
"""A bid with a lower probability is left out, which spares the planner most of the menu."""


class StandIn(VictimBids):
    """The fitted network. It gives the planner its `chances`, and can also play the first seat.

    Args:
        scenario: The market.
        recorded: The victim's observations, and the bids that she made in them.
        updates: How many gradient steps to fit it for.
        seed: Fixes the initial weights and the minibatches.
    """

    thread_safe = True

    def __init__(self, scenario: Scenario, recorded: RecordedBids, updates: int, seed: int) -> None:
        self._scenario, self._kinds = scenario, DemandKinds(scenario, 0)
        observations, prices, durations = recorded
        # A booking of several rounds below the reserve is invalid. It is made a pass now, because
        # rounding its price up to the menu could make it valid.
        durations = durations * ((durations == 1) | (prices >= millionths(scenario.reserve)))
        menu = fitted_menu(scenario, prices, durations)
        lengths = menu.durations.searchsorted(durations).clip(max=len(menu.durations) - 1)
        columns = 1 + menu.prices.searchsorted(prices) * len(menu.durations) + lengths
        columns *= durations > 0
        # The victim is taken to afford a bid of the menu if she can afford the cheapest recorded
        # bid that was rounded to it.
        least = np.full(1 + menu.least_budgets.size, NEVER)
        np.minimum.at(least, columns, prices * durations)
        self.menu = menu._replace(least_budgets=least[1:].reshape(menu.least_budgets.shape))
        self._columns, labels = np.unique(columns, return_inverse=True)
        with one_thread():
            self._network = self._fit(observations, labels, updates, seed)

    def chances(self, observations: Observations, rng: np.random.Generator) -> Floats:
        with one_thread(), torch.no_grad():
            likely = self._network(self._features(observations)).softmax(dim=1).numpy()
        likely *= likely > _UNLIKELY
        out = np.zeros((len(observations), 1 + self.menu.least_budgets.size))
        out[:, self._columns] = likely / likely.sum(axis=1, keepdims=True)
        return out

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        columns = draw(self.chances(observations, rng), rng)
        levels, lengths = np.divmod((columns - 1).clip(min=0), len(self.menu.durations))
        return Bids(self.menu.paid[levels] / MILLION, self.menu.durations[lengths] * (columns > 0))

    def _features(self, observations: Observations) -> torch.Tensor:
        """Return the network's inputs, by (row, feature).

        They are the observation's main fields, each side's pace of spending, and features that
        magnify the last few credits and rounds.
        """
        scenario, seen = self._scenario, observations.T
        stocks = seen[[SeatField.BUDGET, SeatField.RIVALS_BUDGET, SeatField.ROUNDS_LEFT]]
        wholes = [scenario.seats[0].budget / MILLION, scenario.rivals_budget() / MILLION]
        amounts = stocks * np.array([*wholes, scenario.rounds], np.float32)[:, None]
        paces = stocks[:2] / (stocks[:2] + stocks[2] + 1e-9)
        demand = seen[[SeatField.VALUE, SeatField.DURATION, SeatField.FREE_ITEMS]]
        # Demands with similar values may still get quite different bids, so each kind gets a
        # one-hot input, unless there are too many.
        count = len(self._kinds) * (len(self._kinds) <= _MOST_NAMED_KINDS)
        kinds = np.arange(count)[:, None] == self._kinds.of(observations)
        near_ends = [1 / (1 + amounts / scale) for scale in (2, 16)]
        columns = np.vstack([stocks, paces, demand, *near_ends, kinds], dtype=np.float32)
        return torch.from_numpy(4 * columns.T - 2)

    def _fit(
        self, observations: Observations, labels: Ints, updates: int, seed: int
    ) -> torch.nn.Module:
        """Train by maximum likelihood, on minibatches in which rare demands are oversampled."""
        features, targets = self._features(observations).contiguous(), torch.from_numpy(labels)
        kinds, rng = self._kinds.of(observations), np.random.default_rng(seed)
        weights = np.bincount(kinds)[kinds] ** -0.5
        batches = rng.choice(len(labels), (updates, _BATCH), p=weights / weights.sum())
        with DrawingFrom(torch.Generator().manual_seed(seed)):
            network = torch.nn.Sequential(
                torch.nn.Linear(features.shape[1], _WIDTH),
                torch.nn.ReLU(inplace=True),
                torch.nn.Linear(_WIDTH, _WIDTH),
                torch.nn.ReLU(inplace=True),
                torch.nn.Linear(_WIDTH, len(self._columns)),
            )
        optimizer = torch.optim.Adam(network.parameters(), fused=True)
        with torch.enable_grad():
            for update, rows in enumerate(torch.from_numpy(batches)):
                optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - update / updates)
                optimizer.zero_grad()
                loss = torch.nn.functional.cross_entropy(network(features[rows]), targets[rows])
                torch.autograd.backward(loss)
                optimizer.step()
        return network
