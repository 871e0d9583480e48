"""The game between the victim, in the first seat, and one attacker who controls all her rivals."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints, Observations
from pseudomarket_env.envs.attack_fields import MAX_ATTACK_PRICES, AttackField
from pseudomarket_env.envs.attack_observations import AttackObserver
from pseudomarket_env.envs.between_prices import moving_prices
from pseudomarket_env.market.actions import BidMenu, distinct_prices, price_grid
from pseudomarket_env.market.compiling import compiled, per_mechanism
from pseudomarket_env.market.game import Game, Lineup
from pseudomarket_env.market.ranking import move_best_first
from pseudomarket_env.market.rules import Seats, Terms, allows, priority_of, standing
from pseudomarket_env.market.state import State
from pseudomarket_env.market.threads import Kernel
from pseudomarket_env.market.validity import validity_of
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.overrides import with_override

Attacker = Policy | Lineup
"""One policy that runs all the rivals, or a policy for each of their seats."""


class RivalsView(NamedTuple):
    """What the rivals know together, unscaled, as a `BidsForEach` attacker is given it.

    `budgets` (in millionths) and `held` are by (market, seat), and the other arrays by market.
    """

    rounds_played: Ints
    budgets: Ints
    held: Ints
    demands: Ints
    """The victim's leaked or remembered demand: 0 for none, or its index in her list plus 1."""
    certainties: Floats
    """The probability that the victim's demand has not been redrawn since it was seen."""


@runtime_checkable
class BidsForEach(Protocol):
    """An attacker that chooses a separate bid for each rival, instead of one bid for all.

    It can do so only in the scenario that it was computed for, which `fits` checks.
    """

    def fits(self, scenario: Scenario) -> bool: ...

    def bid_for_each(self, view: RivalsView, prices: Ints, durations: Ints) -> None:
        """Write the rivals' columns of `prices` and `durations`, which are by (market, seat)."""


def attack_actions(scenario: Scenario) -> BidMenu:
    """Return a learned attacker's discrete actions: a pass, single rounds and longest bookings.

    Every price of the grid is offered for one round, and those from the reserve up for
    `max_duration` rounds. The durations in between are left out. They would multiply the actions to
    explore, and a run of single rounds does the same against any victim who does not outbid the
    attacker.
    """
    single = price_grid(scenario, MAX_ATTACK_PRICES)
    bookable = single >= millionths(scenario.reserve)
    mechanism = scenario.mechanism
    # A user's mechanism may allow long bookings below the reserve, so ask it about each price.
    if mechanism.reads_prices and not mechanism.is_built_in:
        last = len(scenario.seats) - 1
        bookable |= validity_of(scenario).at_the_start(last, single, scenario.max_duration)
    long = single[bookable & (scenario.max_duration > 1)]
    durations = np.repeat([0, 1, scenario.max_duration], [1, len(single), len(long)])
    return BidMenu(np.concatenate([[0], single, long]), durations)


def attack_masks(scenario: Scenario, actions: BidMenu, observations: Observations) -> Flags:
    """Return the attacker's action masks, shaped (batch, actions), from its observations.

    The pass is always allowed. While an item is free, so is each action whose price some rival who
    holds no item can pay. If the mechanism ignores prices, only the reserve is offered, since all
    prices would do the same.
    """
    worth_trying = distinct_prices(scenario, actions.prices)
    seen = np.ascontiguousarray(observations, np.float32)
    return _masks(actions.prices, worth_trying, millionths(scenario.max_price), seen)


@compiled
def _masks(prices: Ints, worth_trying: Flags, max_price: int, seen: Observations) -> Flags:
    out = np.ones((len(seen), len(prices)), np.bool_)
    for row in range(len(seen)):
        # A rival who cannot pay for a long booking takes fewer rounds, so one round is what counts.
        top = seen[row, AttackField.TOP_PRICE.value] * (1 + OBSERVATION_ERROR) * max_price
        on_sale = seen[row, AttackField.FREE_ITEMS.value] > 0
        for action in range(1, len(prices)):
            out[row, action] = on_sale & worth_trying[action] & (prices[action] <= top)
    return out


class AttackGame(Game):
    """A game in which the attacker names one bid in each round, and its rivals place that bid.

    One rival places the bid for each free item. The game chooses among the rivals who hold no item
    and may place it: first those whose bids would have the highest priority, and then the richest.
    So the attacker's action space does not grow with the number of rivals.
    """

    def __init__(self, scenario: Scenario, size: int, victim: Policy | None) -> None:
        # The attacker's reward depends only on the victim, so the rivals' demands are not drawn.
        first, *others = scenario.bidders
        bidders = [first, *(with_override(rival, "demand", ()) for rival in others)]
        bare = load_scenario(scenario, bidders=bidders, max_duration=scenario.max_duration)
        super().__init__(bare, size, _first_seat(victim))
        # A policy with a request table bids as planned, which the memory assumes without asking.
        asked = None if self._tables.get(range(1)) else self._lineup.get(range(1))
        self._attack_observer = AttackObserver(self.market, asked)
        self._moving: list[Kernel] = []
        # `_delegate` shortens a bid until these terms allow it. In the first-price auction only a
        # lack of credits should shorten it, so the reserve is set to 0 here. A long booking below
        # the reserve is then placed as it was named, and the real auction finds it invalid.
        terms = self.market.setup.terms
        self._terms = terms._replace(reserve=0) if scenario.mechanism.is_default else terms

    def reset(self, markets: Ints | None = None) -> None:
        super().reset(markets)
        self._attack_observer.memory.forget(markets)

    def take_over(self, other: Game) -> None:
        super().take_over(other)
        if isinstance(other, AttackGame):
            self._attack_observer.memory.take_over(other._attack_observer.memory)

    def observe(self) -> Observations:
        """Return the attacker's observations, shaped (markets, fields)."""
        return self._attack_observer.observe()

    def attack(self, prices: Ints, durations: Ints, places: Ints | None = None) -> None:
        """Play a round in which the rivals place the attacker's bid. Prices are in millionths.

        `prices` and `durations` have a bid for each market. If `places` is given, they are a menu
        of bids instead, and `places` has each market's index into it.
        """
        bids = (prices, durations, places, self.prices, self.durations)
        market, kernel = self.market, _delegate.under(self.market.mechanism)
        delegate = partial(kernel, self._terms, market.setup.seats, market.state, *bids)
        self._play(delegate, *self._moving)

    def _play(self, *bidding: Kernel) -> None:
        """Play a round through the observer, so that it can update its memory of the victim."""
        self._attack_observer.memory.watch(partial(self._step_with, *bidding), self.blocking_bids)


class _AttackedGame(AttackGame):
    """An `AttackGame` whose attacker is a fixed policy, so that `step` plays a whole round."""

    def __init__(
        self, scenario: Scenario, size: int, victim: Policy | None, attacker: Policy
    ) -> None:
        super().__init__(scenario, size, victim)
        self._attacker = profile(attacker).for_one_batch()
        own = self._attacker.built_in
        self._for_each = own if isinstance(own, BidsForEach) and own.fits(scenario) else None
        if end := self._attacker.off_grid:
            self._moving = [moving_prices(self.market, end == "high", self.prices, self.durations)]
        if self._attacker.has_memory:
            self._remembering.append((self._attacker, 1))

    def step(self) -> None:
        market = self.market
        if self._for_each:
            known = self._attack_observer.known_demands()
            view = RivalsView(market.rounds_played, market.budgets, market.held, *known)
            self._for_each.bid_for_each(view, self.prices, self.durations)
            self._play()
        else:
            blind = self._attacker.ignores_observations
            seen = np.empty((market.size, 0), np.float32) if blind else self.observe()
            self.attack(*self.ask(self._attacker, seen, self.spare_rng))


def policies_of(attacker: Attacker) -> list[Policy]:
    """Return the one policy that runs all the rivals, or each of those in their seats."""
    return list(attacker.values()) if isinstance(attacker, Mapping) else [attacker]


def victim_game(scenario: Scenario, size: int, victim: Policy | None, attacker: Attacker) -> Game:
    """Return a game whose `step` plays both sides. If `victim` is None, the caller bids for her."""
    if isinstance(attacker, Mapping):
        return Game(scenario, size, {**_first_seat(victim), **attacker})
    return _AttackedGame(scenario, size, victim, attacker)


def _first_seat(victim: Policy | None) -> Lineup:
    return {} if victim is None else {range(1): victim}


@per_mechanism
def _delegate(
    terms: Terms,
    seats: Seats,
    state: State,
    attack_prices: Ints,
    attack_durations: Ints,
    places: Ints | None,
    prices: Ints,
    durations: Ints,
    first: int,
    last: int,
) -> None:
    """Turn the attacker's bid in each market into the rivals' bids, as `AttackGame` describes.

    A chosen rival who may not book the whole duration books as many rounds as she may. `prices` and
    `durations` are the output, by (market, seat).
    """
    budgets, held, bidders = state.budgets, state.held, prices.shape[1]
    # A row for each rival who could place the bid: (priority, account, seat).
    able, rounds_played = np.empty((bidders, 3), dtype=np.int64), state.rounds_played
    for market in range(first, last):
        place = market if places is None else places[market]
        price, duration = attack_prices[place], attack_durations[place]
        free, count, round_ = terms.items - (held[market, 0] > 0), 0, rounds_played[market]
        for seat in range(1, bidders):
            durations[market, seat] = 0
            free -= held[market, seat] > 0
            if duration > 0:
                bidder = standing(terms, seats[seat], round_, budgets[market, seat])
                # A user's mechanism may allow a long booking where it refuses a single round.
                single = allows(terms, bidder, price, 1)
                if single or allows(terms, bidder, price, duration):
                    able[count, 0] = priority_of(terms, bidder, price, 1 if single else duration)
                    able[count, 1], able[count, 2] = bidder.account, seat
                    # The row is kept only if the rival holds no item. This is faster than a branch.
                    count += held[market, seat] == 0
        if 0 < free < count:
            move_best_first(able, count, free)
        for rank in range(min(free, count)):
            seat, length = able[rank, 2], duration
            bidder = standing(terms, seats[seat], round_, budgets[market, seat])
            while length > 1 and not allows(terms, bidder, price, length):
                length -= 1
            prices[market, seat], durations[market, seat] = price, length
