"""Builds the attacker's observations from what the rivals know and remember of the victim.

docs/reference/environment.md describes each field, and `attack_memory.py` what a stake is.
"""

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.envs.attack_fields import AskedFields, AttackField, main_duration
from pseudomarket_env.envs.attack_memory import DemandMemory, usual_stake
from pseudomarket_env.market.actions import round_cost
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.state import Setup, State
from pseudomarket_env.market.threads import run_on_cores
from pseudomarket_env.policy_profile import Profile
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.model import Scenario


def largest_cost(scenario: Scenario, seat: int = 0) -> int:
    """Return the cost of the seat's most valuable demand at `round_cost`, in millionths, or 1."""
    return max(1, round_cost(scenario) * main_duration(scenario, seat))


class AttackObserver:
    """Builds the attacker's observations of a batch of markets, with the `memory` that it keeps."""

    def __init__(self, market: Market, victim: Profile | None = None) -> None:
        self._market = market
        self.memory = DemandMemory(market, victim)
        self._usual_stake = usual_stake(market.scenario)
        self._costs = (largest_cost(market.scenario), round_cost(market.scenario) or MILLION)
        self._asked = None if market.mechanism.is_default else AskedFields(market.scenario)

    def known_demands(self) -> tuple[Ints, Floats]:
        """Return the victim's leaked or remembered demand and its certainty, each by market."""
        leaked = self._market.leaked
        demands = np.where(leaked, self._market.demands[:, 0], self.memory.demands)
        return demands, np.where(leaked, 1.0, self.memory.certainties)

    def observe(self) -> Observations:
        """Return the observations as a new array shaped (markets, fields)."""
        market = self._market
        out = np.empty((market.size, len(AttackField)), dtype=np.float32)
        victim = (*self._costs, self.memory.table, self._usual_stake)
        memory = (self.memory.fields, self.memory.certainties)
        run_on_cores(
            _observe, market.size, market.seats, market.setup, market.state, *victim, *memory, out
        )
        if self._asked:
            run_on_cores(self._asked.fill, market.size, market.seats, market, out)
        return out


@compiled
def _observe(
    setup: Setup,
    state: State,
    cost: int,
    blocking_price: int,
    fields: Floats,
    usual: float,
    remembered: Floats,
    certainties: Floats,
    out: Observations,
    first: int,
    last: int,
) -> None:
    """Fill `out`, by (market, field), with the fields as the first-price auction defines them.

    `cost` is that of the victim's most valuable demand, and `blocking_price` that of blocking one
    item for one round, both in millionths. `fields` comes from `demand_fields` and `usual` from
    `usual_stake`. `remembered` and `certainties` are the `DemandMemory`, by market.
    """
    rounds_played, leaked, demands = state.rounds_played, state.leaked, state.demands
    budgets, held = state.budgets, state.held
    rounds, items, endowments = setup.terms.rounds, setup.terms.items, setup.endowments
    max_duration, max_price = setup.terms.max_duration, setup.terms.max_price
    pooled_endowment, victim_endowment = max(endowments[1:].sum(), 1), max(endowments[0], 1)
    for market in range(first, last):
        left = rounds - rounds_played[market]
        # A rival holds one item at a time, so her credits beyond this amount can block nothing.
        most_useful = blocking_price * float(max(left, 1))
        free, pooled, useful, richest = items - (held[market, 0] > 0), 0, 0.0, 0
        soonest = max_duration
        for seat in range(1, len(endowments)):
            if held[market, seat] > 0:
                free -= 1
                soonest = min(soonest, held[market, seat])
            else:
                richest = max(richest, budgets[market, seat])
            pooled += budgets[market, seat]
            useful += min(budgets[market, seat], most_useful)
        time, money = left / rounds, budgets[market, 0] / victim_endowment
        certainty = 1.0 if leaked[market] else certainties[market]
        for column in range(4):
            seen = (
                fields[demands[market, 0], column] if leaked[market] else remembered[market, column]
            )
            out[market, AttackField.SEEN_VALUE.value + column] = certainty * seen
        stake = certainty * seen + (1 - certainty) * usual  # The last column is the stake.
        wait = held[market, 0] if held[market, 0] > 0 or free > 0 else soonest
        # The victim's "change" is what would be left if she bought only her most valuable demand.
        change = budgets[market, 0] - int(budgets[market, 0] / cost) * cost
        out[market, AttackField.ROUNDS_LEFT.value] = 2 * time - 1
        out[market, AttackField.BUDGET.value] = 2 * pooled / pooled_endowment - 1
        out[market, AttackField.COVER.value] = 2 * min(useful / (most_useful * items), 1.0) - 1
        out[market, AttackField.VICTIM_BUDGET.value] = 2 * money - 1
        out[market, AttackField.VICTIM_PACE.value] = (money - time) / max(money + time, 1e-12)
        out[market, AttackField.FREE_ITEMS.value] = free / items
        out[market, AttackField.VICTIM_CAN_WIN.value] = (
            1.0 if free > 0 and held[market, 0] == 0 else 0.0
        )
        out[market, AttackField.CERTAINTY.value] = certainty
        out[market, AttackField.TOP_PRICE.value] = min(richest / max_price, 1.0)
        out[market, AttackField.VICTIM_WAIT.value] = wait / max_duration
        out[market, AttackField.STAKE_LIFT.value] = (
            (stake - usual) / (stake + usual) if usual > 0 else 0.0
        )
        out[market, AttackField.COVERED.value] = 1.0 if useful >= most_useful * items else 0.0
        out[market, AttackField.VICTIM_CHANGE.value] = change / cost
