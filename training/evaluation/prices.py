"""Tabulates what a policy would bid, by round and by budget, for the figure prices.png."""

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.sampling import stated
from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.actions import DiscreteActions, price_unit
from pseudomarket_env.market.observations import OpenRounds
from pseudomarket_env.policy import StatesProbabilities
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.price_map import DemandPrices, PriceMap

_MOST_DEMANDS, _MOST_CELLS = 4, 101
_MOST_CHANCES = 2**24


def price_map(scenario: Scenario, policy: StatesProbabilities) -> PriceMap:
    """Return the first seat's bids for the demands that are worth most in expectation.

    They are for states in which all items are free and the rivals have spent at an even pace.
    """
    kinds, actions, seat = DemandKinds(scenario, 0), DiscreteActions(scenario), scenario.seats[0]
    stakes = (kinds.probabilities * kinds.worths)[1:]
    drawn = 1 + np.argsort(-stakes, kind="stable")[:_MOST_DEMANDS]
    drawn = drawn[np.argsort(-kinds.worths[drawn], kind="stable")]
    unit, others = price_unit(actions.grid), scenario.rivals_budget()
    cells = int(np.clip(_MOST_CHANCES // (len(drawn) * len(actions)), 2, _MOST_CELLS))
    rounds = _evenly(scenario.rounds - 1, cells)
    budgets = seat.budget % unit + unit * _evenly(seat.budget // unit, cells)
    long_enough = np.arange(scenario.max_duration) + 1 >= kinds.durations[drawn, None, None]
    open_rounds = OpenRounds(scenario, 0)

    def chances(round_: int) -> Floats:
        """Return the probability of each bid, shaped (budgets, demands, prices).

        A booking that is too short for the demand does not count.
        """
        rivals = max(0, others - unit * round(others / unit * round_ / scenario.rounds))
        seen = open_rounds.observe(round_, budgets, rivals, scenario.items, kinds.rows[drawn])
        bids = stated(policy, seen, len(actions))[:, 1:]
        shape = (len(budgets), len(drawn), len(actions.grid), -1)
        by_price: Floats = (bids.reshape(shape) * long_enough).sum(axis=3)
        return by_price

    prices = actions.grid / MILLION
    sums = np.stack([chances(at) @ np.c_[np.ones_like(prices), prices] for at in rounds], axis=1)
    midway = chances(scenario.rounds // 2)[len(budgets) // 2]
    demands = (
        DemandPrices(
            seat.bidder.demand[kinds.rows[kind] - 1],
            chances=sums[:, :, place, 0],
            prices=sums[:, :, place, 1] / np.maximum(sums[:, :, place, 0], 1e-12),
            midway=midway[place],
        )
        for place, kind in enumerate(drawn)
    )
    return PriceMap(scenario, rounds + 1, budgets / MILLION, prices, tuple(demands))


def _evenly(most: int, count: int) -> Ints:
    return np.unique(np.linspace(0, most, count).round().astype(np.int64))
