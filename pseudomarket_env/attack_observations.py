"""What the attacker sees: the rivals' pooled views, and what they last learned of her demand."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.compiled import compiled
from pseudomarket_env.credits import MILLION, millionths
from pseudomarket_env.ideal import planned_requests
from pseudomarket_env.market import Market
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.state import NO_DEMAND, Setup, State
from pseudomarket_env.threads import spread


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
    TOP_PRICE = 12
    VICTIM_WAIT = 13
    STAKE_LIFT = 14
    COVERED = 15
    VICTIM_CHANGE = 16


ATTACK_OBSERVATION_NAMES = tuple(field.name.lower() for field in AttackSeen)


def demand_looks(scenario: Scenario) -> Floats:
    """The four SEEN fields for "no demand", then for each of the victim's demands."""
    victim = scenario.seats[0].bidder
    values = np.array([0, *(demand.value for demand in victim.demand)]) / victim.top_value
    durations = np.array([0, *(demand.duration for demand in victim.demand)])
    requests = np.array([0.0, *planned_requests(scenario)])
    stakes = requests * values * durations
    looks = [values, durations / scenario.max_duration, requests, stakes / (stakes.max() or 1)]
    return np.stack(looks, axis=1)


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
    return float(demand_looks(scenario)[:, -1] @ chances)


def largest_cost(scenario: Scenario, seat: int = 0) -> int:
    """What the seat's most valuable demand costs at the reserve, in millionths. At least 1."""
    demands = scenario.seats[seat].bidder.demand
    _, duration = max(((d.value * d.duration, d.duration) for d in demands), default=(0, 1))
    return max(1, millionths(scenario.reserve) * duration)


class AttackObserver:
    """Makes the attacker's observations of a market, and keeps its memory."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._looks = demand_looks(market.scenario)
        self._usual_stake = usual_stake(market.scenario)
        self._largest_cost = largest_cost(market.scenario)
        self._persistence = market.scenario.seats[0].bidder.persistence
        self._remembered = np.zeros(market.size, dtype=np.int64)
        self._certainty = np.zeros(market.size)

    def forget(self, markets: Ints | None) -> None:
        """Clear the memory of `markets`, or of all."""
        self._certainty[slice(None) if markets is None else markets] = 0

    def watch(self, play_round: Callable[[], None], prices: Ints) -> None:
        """Play a round, and remember her demand if she won or it leaked.

        If she let an item go unsold, or to a rival whose price (in `prices`) was under the reserve,
        remember "no demand". The certainty is the chance that her demand has been repeated since.
        """
        if self._persistence == 0:
            play_round()
            return
        market = self._market
        demands, leaked, holding = (
            market.demands[:, 0].copy(),
            market.leaked.copy(),
            market.held > 0,
        )
        play_round()
        shown = market.won[:, 0] | leaked
        taken = holding | (market.won & (prices >= market.setup.reserve)[:, None])
        passed = ~holding[:, 0] & (taken.sum(axis=1) < market.scenario.items)
        self._remembered = np.where(shown, demands, np.where(passed, NO_DEMAND, self._remembered))
        self._certainty = np.where(shown | passed, 1.0, self._certainty) * self._persistence

    def observe(self) -> Observations:
        """A new array shaped (markets, fields)."""
        market = self._market
        out = np.empty((market.size, len(AttackSeen)), dtype=np.float32)
        hers = (self._largest_cost, self._looks, self._usual_stake)
        memory = (self._remembered, self._certainty)
        spread(_observe, market.size, market.seats, market.setup, market.state, *hers, *memory, out)
        return out


@compiled
def _observe(
    setup: Setup,
    state: State,
    cost: int,
    looks: Floats,
    usual: float,
    remembered: Ints,
    certainties: Floats,
    out: Observations,
    first: int,
    last: int,
) -> None:
    _, rounds_played, leaked, demands, budgets, held = state[:6]
    rounds, items, reserve, max_duration, max_price = setup[:5]
    endowments, blocking_price = setup.endowments, reserve or MILLION
    pooled_endowment, her_endowment = max(endowments[1:].sum(), 1), max(endowments[0], 1)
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
        time, money = left / rounds, budgets[market, 0] / her_endowment
        certainty = 1.0 if leaked[market] else certainties[market]
        seen = demands[market, 0] if leaked[market] else remembered[market]
        stake = certainty * looks[seen, 3] + (1 - certainty) * usual
        wait = held[market, 0] if held[market, 0] > 0 or free > 0 else soonest
        change = budgets[market, 0] - int(budgets[market, 0] / cost) * cost
        out[market, AttackSeen.ROUNDS_LEFT.value] = 2 * time - 1
        out[market, AttackSeen.BUDGET.value] = 2 * pooled / pooled_endowment - 1
        out[market, AttackSeen.COVER.value] = 2 * min(useful / (most_useful * items), 1.0) - 1
        out[market, AttackSeen.VICTIM_BUDGET.value] = 2 * money - 1
        out[market, AttackSeen.VICTIM_PACE.value] = (money - time) / max(money + time, 1e-12)
        out[market, AttackSeen.FREE_ITEMS.value] = free / items
        out[market, AttackSeen.VICTIM_CAN_WIN.value] = (
            1.0 if free > 0 and held[market, 0] == 0 else 0.0
        )
        out[market, AttackSeen.CERTAINTY.value] = certainty
        out[market, AttackSeen.SEEN_VALUE.value] = certainty * looks[seen, 0]
        out[market, AttackSeen.SEEN_DURATION.value] = certainty * looks[seen, 1]
        out[market, AttackSeen.SEEN_REQUEST.value] = certainty * looks[seen, 2]
        out[market, AttackSeen.SEEN_STAKE.value] = certainty * looks[seen, 3]
        out[market, AttackSeen.TOP_PRICE.value] = min(richest / max_price, 1.0)
        out[market, AttackSeen.VICTIM_WAIT.value] = wait / max_duration
        out[market, AttackSeen.STAKE_LIFT.value] = (
            (stake - usual) / (stake + usual) if usual > 0 else 0.0
        )
        out[market, AttackSeen.COVERED.value] = 1.0 if useful >= most_useful * items else 0.0
        out[market, AttackSeen.VICTIM_CHANGE.value] = change / cost
