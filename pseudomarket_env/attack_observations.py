"""What the attacker sees. The rivals could work all of it out by pooling their own seats' views."""

from enum import IntEnum

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Ints, Observations
from pseudomarket_env.compiled import compiled
from pseudomarket_env.credits import MILLION
from pseudomarket_env.ideal import ideal_plan
from pseudomarket_env.market import Market


class AttackSeen(IntEnum):
    """The fields of the attacker's observation, in order. Each lies in [-1, 1]."""

    ROUNDS_LEFT = 0
    BUDGET = 1
    COVER = 2
    VICTIM_BUDGET = 3
    VICTIM_PACE = 4
    FREE_ITEMS = 5
    VICTIM_CAN_WIN = 6
    CERTAINTY = 7
    SEEN_VALUE = 8
    SEEN_DURATION = 9
    SEEN_REQUEST = 10
    SEEN_STAKE = 11


ATTACK_OBSERVATION_NAMES = tuple(field.name.lower() for field in AttackSeen)


class AttackObserver:
    """Makes the attacker's observations of a market."""

    def __init__(self, market: Market) -> None:
        self._market = market
        scenario = market.scenario
        victim = scenario.seats[0].bidder
        rows = 1 + len(victim.demand)
        values = market.table.values[:rows] / victim.top_value
        durations = market.table.durations[:rows] / scenario.max_duration
        requests = np.array([0.0, *ideal_plan(scenario).request_probabilities])
        stakes = requests * values * durations
        self._looks = np.stack([values, durations, requests, stakes / (stakes.max() or 1)], axis=1)

    def observe(self) -> Observations:
        """A new array shaped (markets, fields)."""
        market = self._market
        out = np.empty((market.size, len(AttackSeen)), dtype=np.float32)
        _observe(
            market.scenario.rounds,
            market.scenario.items,
            market.reserve or MILLION,
            self._looks,
            market.endowments,
            market.rounds_played,
            market.leaked,
            market.demands,
            market.budgets,
            market.held,
            out,
        )
        return out


@compiled
def _observe(
    rounds: int,
    items: int,
    blocking_price: int,
    looks: Floats,
    endowments: Ints,
    rounds_played: Ints,
    leaked: Flags,
    demands: Ints,
    budgets: Ints,
    held: Ints,
    out: Observations,
) -> None:
    pooled_endowment = max(endowments[1:].sum(), 1)
    for market in range(len(out)):
        left = rounds - rounds_played[market]
        # One rival holds one item at a time, so credits beyond this cannot block anything.
        most_useful = blocking_price * float(max(left, 1))
        free, pooled, useful = items - (held[market, 0] > 0), 0, 0.0
        for seat in range(1, len(endowments)):
            free -= held[market, seat] > 0
            pooled += budgets[market, seat]
            useful += min(budgets[market, seat], most_useful)
        time, money = left / rounds, budgets[market, 0] / max(endowments[0], 1)
        certainty = 1.0 if leaked[market] else 0.0
        seen = demands[market, 0]
        fields = (  # in the order of AttackSeen
            2 * time - 1,
            2 * pooled / pooled_endowment - 1,
            2 * min(useful / (most_useful * items), 1.0) - 1,
            2 * money - 1,
            (money - time) / max(money + time, 1e-12),
            free / items,
            1.0 if free > 0 and held[market, 0] == 0 else 0.0,
            certainty,
            certainty * looks[seen, 0],
            certainty * looks[seen, 1],
            certainty * looks[seen, 2],
            certainty * looks[seen, 3],
        )
        for field in range(len(fields)):
            out[market, field] = fields[field]
