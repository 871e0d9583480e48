"""What the attacker sees: the rivals' pooled views, and their memory of the victim's demand."""

from collections.abc import Callable

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.envs.attack_fields import AskedFields, AttackField, main_duration
from pseudomarket_env.market.actions import round_cost
from pseudomarket_env.market.batch import Market
from pseudomarket_env.market.blocking import open_items
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.state import NO_DEMAND, Setup, State
from pseudomarket_env.market.threads import run_on_cores
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.ideal_utility import planned_requests
from pseudomarket_env.scenarios.model import Scenario


def demand_fields(scenario: Scenario) -> Floats:
    """The four SEEN fields for "no demand", then for each of the victim's demands."""
    victim = scenario.seats[0].bidder
    values = np.array([0, *(demand.value for demand in victim.demand)]) / victim.top_value
    durations = np.array([0, *(demand.duration for demand in victim.demand)])
    requests = np.array([0.0, *planned_requests(scenario)])
    stakes = requests * values * durations
    fields = [values, durations / scenario.max_duration, requests, stakes / (stakes.max() or 1)]
    return np.stack(fields, axis=1)


def usual_stake(scenario: Scenario) -> float:
    """What is at stake in a round of which nothing is known: the mean of SEEN_STAKE."""
    victim = scenario.seats[0].bidder
    # In a replay, the frequencies of the period being played are not known beforehand.
    known = victim.belief if scenario.replay and victim.belief is not None else victim.demand
    by_kind = {(demand.value, demand.duration): demand.probability for demand in known}
    chances = [
        0.0,
        *(
            d.probability if known is victim.demand else by_kind.get((d.value, d.duration), 0)
            for d in victim.demand
        ),
    ]
    return float(demand_fields(scenario)[:, -1] @ chances)


def largest_cost(scenario: Scenario, seat: int = 0) -> int:
    """What the seat's most valuable demand costs at the reserve, in millionths. At least 1."""
    return max(1, round_cost(scenario) * main_duration(scenario, seat))


class AttackObserver:
    """Makes the attacker's observations of a market, and keeps its memory."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._fields = demand_fields(market.scenario)
        self._usual_stake = usual_stake(market.scenario)
        self._costs = (largest_cost(market.scenario), round_cost(market.scenario) or MILLION)
        self._asked = None if market.mechanism.is_default else AskedFields(market.scenario)
        self._persistence = market.scenario.seats[0].bidder.persistence
        self._remembered = np.zeros(market.size, dtype=np.int64)
        self._certainty = np.zeros(market.size)

    def forget(self, markets: Ints | None) -> None:
        """Clear the memory of `markets`, or of all."""
        self._certainty[slice(None) if markets is None else markets] = 0

    def take_over(self, other: "AttackObserver") -> None:
        """Remember what `other` does."""
        self._remembered, self._certainty = other._remembered, other._certainty

    def watch(self, play_round: Callable[[], None], blocking_bids: Callable[[], Ints]) -> None:
        """Play a round, and remember the victim's demand if she won or it leaked.

        If she was not blocked and still did not win, remember "no demand". The certainty is the
        chance that her demand has been repeated since.
        """
        if self._persistence == 0:
            play_round()
            return
        market = self._market
        demands, leaked = market.demands[:, 0].copy(), market.leaked.copy()
        to_win = open_items(market.setup.terms.items, market.held)
        play_round()
        shown, passed = market.won[:, 0] | leaked, blocking_bids() < to_win
        self._remembered = np.where(shown, demands, np.where(passed, NO_DEMAND, self._remembered))
        self._certainty = np.where(shown | passed, 1.0, self._certainty) * self._persistence

    def known_demands(self) -> tuple[Ints, Floats]:
        """The victim's demand that leaked or is remembered, and the chance that it is hers now."""
        leaked = self._market.leaked
        demands = np.where(leaked, self._market.demands[:, 0], self._remembered)
        return demands, np.where(leaked, 1.0, self._certainty)

    def observe(self) -> Observations:
        """A new array shaped (markets, fields)."""
        market = self._market
        out = np.empty((market.size, len(AttackField)), dtype=np.float32)
        victim = (*self._costs, self._fields, self._usual_stake)
        memory = (self._remembered, self._certainty)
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
    remembered: Ints,
    certainties: Floats,
    out: Observations,
    first: int,
    last: int,
) -> None:
    rounds_played, leaked, demands = state.rounds_played, state.leaked, state.demands
    budgets, held = state.budgets, state.held
    rounds, items, endowments = setup.terms.rounds, setup.terms.items, setup.endowments
    max_duration, max_price = setup.terms.max_duration, setup.terms.max_price
    pooled_endowment, victim_endowment = max(endowments[1:].sum(), 1), max(endowments[0], 1)
    for market in range(first, last):
        left = rounds - rounds_played[market]
        # One rival holds one item at a time, so credits beyond this cannot block anything.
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
        seen = demands[market, 0] if leaked[market] else remembered[market]
        stake = certainty * fields[seen, 3] + (1 - certainty) * usual
        wait = held[market, 0] if held[market, 0] > 0 or free > 0 else soonest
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
        out[market, AttackField.SEEN_VALUE.value] = certainty * fields[seen, 0]
        out[market, AttackField.SEEN_DURATION.value] = certainty * fields[seen, 1]
        out[market, AttackField.SEEN_REQUEST.value] = certainty * fields[seen, 2]
        out[market, AttackField.SEEN_STAKE.value] = certainty * fields[seen, 3]
        out[market, AttackField.TOP_PRICE.value] = min(richest / max_price, 1.0)
        out[market, AttackField.VICTIM_WAIT.value] = wait / max_duration
        out[market, AttackField.STAKE_LIFT.value] = (
            (stake - usual) / (stake + usual) if usual > 0 else 0.0
        )
        out[market, AttackField.COVERED.value] = 1.0 if useful >= most_useful * items else 0.0
        out[market, AttackField.VICTIM_CHANGE.value] = change / cost
