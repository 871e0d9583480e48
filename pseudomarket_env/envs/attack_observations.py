"""Builds the attacker's observations from what the rivals know and remember of the victim.

docs/reference/environment.md describes each field. The *stake* of one of the victim's demands is
its value x duration x request probability, scaled so that her highest stake is 1. It measures what
she expects to lose if she is blocked while she has that demand.
"""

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
    """Return SEEN_VALUE, SEEN_DURATION, SEEN_REQUEST and SEEN_STAKE for each possible demand.

    The first row is for "no demand", and one for each of the victim's demands follows.
    """
    victim = scenario.seats[0].bidder
    values = np.array([0, *(demand.value for demand in victim.demand)]) / victim.top_value
    durations = np.array([0, *(demand.duration for demand in victim.demand)])
    requests = np.array([0.0, *planned_requests(scenario)])
    stakes = requests * values * durations
    fields = [values, durations / scenario.max_duration, requests, stakes / (stakes.max() or 1)]
    return np.stack(fields, axis=1)


def usual_stake(scenario: Scenario) -> float:
    """Return the expected stake of a round in which nothing is known of the victim's demand."""
    victim = scenario.seats[0].bidder
    # In a replay the attacker cannot know the frequencies of the period being played, so it uses
    # the victim's belief, which comes from the training period.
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
    """Return the cost of the seat's most valuable demand at `round_cost`, in millionths, or 1."""
    return max(1, round_cost(scenario) * main_duration(scenario, seat))


class AttackObserver:
    """Builds the attacker's observations of a batch of markets, and keeps its memory.

    The memory is the victim's last known demand, and the certainty that it has not been redrawn
    since. It matters only with bursty demand, where the last demand predicts the next.
    """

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
        """Adopt the memory of `other`, whose episodes this observer continues."""
        self._remembered, self._certainty = other._remembered, other._certainty

    def watch(self, play_round: Callable[[], None], blocking_bids: Callable[[], Ints]) -> None:
        """Call `play_round`, and update the memory with what that round showed.

        The victim's demand is remembered if she won or it leaked. If she was not blocked and still
        did not win, she is taken to have had no demand. Otherwise the old memory stays. Each round
        multiplies the certainty by her persistence, the probability that her demand is repeated.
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
        """Return the victim's leaked or remembered demand and its certainty, each by market."""
        leaked = self._market.leaked
        demands = np.where(leaked, self._market.demands[:, 0], self._remembered)
        return demands, np.where(leaked, 1.0, self._certainty)

    def observe(self) -> Observations:
        """Return the observations as a new array shaped (markets, fields)."""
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
    """Fill `out`, by (market, field), with the fields as the first-price auction defines them.

    `cost` is that of the victim's most valuable demand, and `blocking_price` that of blocking one
    item for one round, both in millionths. `fields` comes from `demand_fields` and `usual` from
    `usual_stake`. `remembered` and `certainties` are the attacker's memory, by market.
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
        seen = demands[market, 0] if leaked[market] else remembered[market]
        stake = certainty * fields[seen, 3] + (1 - certainty) * usual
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
