"""The victim's bid probabilities in any state, which the solvers need as their input.

The recurrences of `induction.py`, `any_mechanism/response.py` and `equilibrium.py` average over a
policy's bids in states that play may never visit. There are two ways to get those probabilities:

- `StatedBids` calls the policy's `probabilities`, and checks that its real bids follow them. Only
  this supports an exact result.
- `SampledBids` calls `bid` many times and counts. It is an estimate, for the planner alone.
"""

import copy
import math
import threading
from typing import NamedTuple

import numpy as np

from pseudomarket_env.agents.bid_audit import BidAudit
from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.memory_check import (
    WHY_NO_EXACT_FIGURE,
    probabilities_vary,
    visited_observations,
)
from pseudomarket_env.agents.sampling import stated
from pseudomarket_env.agents.scripted import ConstantBidder
from pseudomarket_env.agents.solvers.first_price import is_valid, least_budgets
from pseudomarket_env.arrays import OBSERVATION_ERROR, Floats, Ints, Observations
from pseudomarket_env.errors import InputError, UnavailableError
from pseudomarket_env.market.actions import DiscreteActions, checked_bids
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.observations import OpenRounds, SeatField, SeatView
from pseudomarket_env.policy import Policy, StatesProbabilities
from pseudomarket_env.policy_profile import Memory, profile
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.model import Scenario

_MOST_LEVELS, _MOST_DURATIONS, _DRAWS = 16, 16, 96
_RANDOM_STATES = 2048
_SPOT_DRAWS, _AUDITED_PART = 8, 1 / 16
"""How a user's policy is audited.

It bids `_SPOT_DRAWS` times in some states before the solving, and once in `_AUDITED_PART` of the
solved states. A policy that only inherits its probabilities bids in every solved state.
"""


class Menu(NamedTuple):
    """The bids that the victim may make, each price level with each duration, in millionths."""

    prices: Ints
    """The price levels, which the rivals bid too. A victim's price between two is rounded up."""
    durations: Ints
    paid: Floats
    """By level, the victim's mean payment for a round. It is lower if her bids were rounded up."""
    least_budgets: Ints
    """By (level, duration), the smallest budget with which the bid is valid."""


class RecordedBids(NamedTuple):
    """The victim's observations of rounds that she could win, and her bids in them."""

    observations: Observations
    prices: Ints
    """In millionths."""
    durations: Ints


class VictimBids:
    """A source of the victim's bid probabilities."""

    menu: Menu
    draws = 1
    """How many rows the victim's policy is given for each observation."""
    thread_safe = False
    """Whether any thread may call `chances`. Otherwise only the one that made this object does."""

    def chances(self, observations: Observations, rng: np.random.Generator) -> Floats:
        """Return probabilities by (observation, action), for a pass and then each bid of `menu`."""
        raise NotImplementedError


class StatedBids(VictimBids):
    """The probabilities that the policy itself states for the discrete actions.

    Raises:
        UnavailableError: If the policy has memory or states none, or the price grid is too fine.
    """

    def __init__(self, scenario: Scenario, victim: Policy, seat: int = 0) -> None:
        self._victim = found = profile(victim)
        if found.has_memory:
            raise UnavailableError(WHY_NO_EXACT_FIGURE[found.memory])
        try:
            self._actions = actions = DiscreteActions(scenario)
        except InputError:
            raise UnavailableError("the price grid is too fine") from None
        self._scenario, self._seat, own = scenario, seat, found.built_in
        self._audit: BidAudit | None = None
        if isinstance(own, ConstantBidder) and millionths(own.price) in actions.grid:
            self._policy: StatesProbabilities = _Always(
                actions.encode(millionths(own.price), own.duration), len(actions)
            )
        elif found.states_probabilities:
            self._policy = found
        else:
            raise UnavailableError("the policy states no probabilities for the discrete actions")
        durations = np.arange(1, scenario.max_duration + 1)
        least = least_budgets(actions.grid, durations, millionths(scenario.reserve))
        self.menu = Menu(actions.grid, durations, actions.grid.astype(np.float64), least)
        self.thread_safe = found.thread_safe
        self._threads = threading.local()

    def check_honest(self, keep_auditing: bool = True) -> None:
        """Check in some states that the victim has no memory, and bids as she states.

        With `keep_auditing`, a user's policy is also audited in the states that `chances` is asked
        about, and `check_audit` gives the outcome. A built-in one draws from its probabilities.
        """
        if probabilities_vary(self._policy, self._scenario, self._seat):
            raise UnavailableError(WHY_NO_EXACT_FIGURE[Memory.UNDECLARED])
        seen = some_observations(self._scenario, self._seat)[: 2**22 // len(self._actions)]
        audit = BidAudit(self._victim, self._scenario, self._seat)
        built_in = self._victim.built_in is not None
        audit.add(
            seen, stated(self._policy, seen, len(self._actions)), 1 if built_in else _SPOT_DRAWS
        )
        audit.check()
        self._audit = audit if keep_auditing and not built_in else None

    def check_audit(self) -> None:
        """Raise `UnavailableError` if the audited bids contradict the stated probabilities."""
        if self._audit:
            self._audit.check()

    def chances(self, observations: Observations, rng: np.random.Generator) -> Floats:
        if not self.thread_safe:
            chances = stated(self._policy, observations, len(self._actions))
            if self._audit:
                part = 1 if self._victim.inherits_probabilities else _AUDITED_PART
                self._audit.add_some(observations, chances, part)
            return chances
        # A network may keep tensors from its last call, so each thread queries its own copy.
        if not hasattr(self._threads, "policy"):
            self._threads.policy = copy.deepcopy(self._policy)
        return stated(self._threads.policy, observations, len(self._actions))


class _Always(NamedTuple):
    """The probabilities of a policy that always takes the same action."""

    action: int
    actions: int

    def probabilities(self, observations: Observations) -> Floats:
        return np.tile((np.arange(self.actions) == self.action) * 1.0, (len(observations), 1))


class SampledBids(VictimBids):
    """The frequencies of the victim's sampled bids, on a menu that is fitted to those bids."""

    def __init__(self, scenario: Scenario, victim: Policy) -> None:
        self._scenario, self._victim = scenario, profile(victim)
        self._view = SeatView(scenario, 0)
        seen = some_observations(scenario)
        first, second = (self._draw(seen, np.random.default_rng(seed)) for seed in range(2))
        bidding = (first[1] > 0) | (second[1] > 0)
        # A policy that bids the same under two seeds is taken to be deterministic.
        self.draws = 1 if np.array_equal(first[:, bidding], second[:, bidding]) else _DRAWS
        self.menu = fitted_menu(scenario, *np.hstack([first, second]))

    def _draw(self, observations: Observations, rng: np.random.Generator) -> Ints:
        played = self._scenario.rounds - self._view.rounds_left(observations)
        bids = self._victim.bid(observations, rng, clock=played)
        return np.stack(checked_bids(self._scenario, bids, len(observations)))

    def chances(self, observations: Observations, rng: np.random.Generator) -> Floats:
        menu, scenario = self.menu, self._scenario
        budgets = observations[:, SeatField.BUDGET] * (
            scenario.seats[0].budget * (1 + OBSERVATION_ERROR)
        )
        bids = self._draw(observations.repeat(self.draws, axis=0), rng)
        out = np.zeros((len(observations), 1 + menu.least_budgets.size))
        _count(menu, millionths(scenario.reserve), budgets.astype(np.int64), bids, out)
        return out


def fitted_menu(scenario: Scenario, prices: Ints, durations: Ints) -> Menu:
    """Return a menu of a few price levels and durations that are close to the given bids.

    Its `least_budgets` are all 0, so the caller must leave out the bids that are invalid.
    """
    prices, durations = prices[durations > 0], durations[durations > 0]
    top, reserve = millionths(scenario.max_price), millionths(scenario.reserve)
    step = millionths(scenario.price_step)
    step *= -(-top // (step * _MOST_LEVELS))
    levels = np.unique([*range(0, top, step), top, reserve, *_spread(prices, _MOST_LEVELS)])
    counts, sums = (
        np.bincount(levels.searchsorted(prices), each, len(levels)) for each in (None, prices)
    )
    needed = [demand.duration for demand in scenario.seats[0].bidder.demand]
    lengths = np.unique([1, *_spread(np.append(durations, needed), _MOST_DURATIONS)])
    paid = np.where(counts > 0, sums / np.maximum(counts, 1), levels)
    return Menu(levels, lengths, paid, np.zeros((len(levels), len(lengths)), np.int64))


@compiled
def _count(menu: Menu, reserve: int, budgets: Ints, bids: Ints, out: Floats) -> None:
    """Add the frequencies of sampled bids to `out`, which is by (observation, action).

    `bids` is by (price or duration, draw), with each observation's draws next to each other.
    `budgets` is by observation. An invalid bid counts as a pass.
    """
    prices, durations, draws = menu.prices, menu.durations, bids.shape[1] // len(out)
    for draw in range(bids.shape[1]):
        row, price, duration, column = draw // draws, bids[0, draw], bids[1, draw], 0
        if duration > 0 and is_valid(price, duration, budgets[row], reserve):
            length = min(np.searchsorted(durations, duration), len(durations) - 1)
            column = 1 + np.searchsorted(prices, price) * len(durations) + length
        out[row, column] += 1 / draws


def _spread(numbers: Ints, most: int) -> Ints:
    """Return the distinct numbers, or `most` quantiles if there are more than that."""
    if len(different := np.unique(numbers)) <= most:
        return different
    return np.quantile(numbers, np.linspace(0, 1, most), method="higher").astype(np.int64)


def some_observations(scenario: Scenario, seat: int = 0) -> Observations:
    """Return observations on which to try a policy, from a short play and from random states."""
    played = visited_observations(scenario, 32, seat).reshape(-1, len(SeatField))
    rng, kinds = np.random.default_rng(0), DemandKinds(scenario, seat)
    demands = rng.choice(kinds.rows, (_RANDOM_STATES, 1))
    rounds_played = scenario.rounds - rng.integers(1, scenario.rounds + 1, _RANDOM_STATES)
    unit = math.gcd(millionths(scenario.price_step), millionths(scenario.reserve))
    own, others = (
        budget - rng.integers(budget // unit + 1, size=_RANDOM_STATES) * unit
        for budget in (scenario.seats[seat].budget, scenario.rivals_budget(seat))
    )
    drawn = OpenRounds(scenario, seat).observe(rounds_played, own, others, scenario.items, demands)
    return np.concatenate([played, drawn])
