"""The victim, in the first seat, against one attacker who runs all her rivals."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from pseudomarket_env.arrays import OBSERVATION_ERROR, Flags, Floats, Ints, Observations
from pseudomarket_env.envs.attack_fields import MAX_ATTACK_PRICES, AttackField
from pseudomarket_env.envs.attack_observations import AttackObserver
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
    """What the rivals can work out together, by market or by (market, seat), in millionths."""

    rounds_played: Ints
    budgets: Ints
    held: Ints
    demands: Ints
    """The victim's demand that leaked or is remembered: 0 for none, or its place in her list."""
    certainties: Floats


@runtime_checkable
class BidsForEach(Protocol):
    """An attacker that, in the scenario that it was made for, gives each rival her own bid."""

    def fits(self, scenario: Scenario) -> bool: ...

    def bid_for_each(self, view: RivalsView, prices: Ints, durations: Ints) -> None:
        """Write the rivals' columns of `prices` and `durations`."""


def attack_actions(scenario: Scenario) -> BidMenu:
    """A learned attacker's choices: pass, any price for a round, or a longest booking.

    Bookings of the lengths in between are left out: they multiply the actions to explore, and a
    run of single rounds does the same against any victim who does not outbid the attacker.
    """
    single = price_grid(scenario, MAX_ATTACK_PRICES)
    bookable = single >= millionths(scenario.reserve)
    mechanism = scenario.mechanism
    if mechanism.reads_prices and not mechanism.is_built_in:  # It may have no reserve.
        last = len(scenario.seats) - 1
        bookable |= validity_of(scenario).at_the_start(last, single, scenario.max_duration)
    long = single[bookable & (scenario.max_duration > 1)]
    durations = np.repeat([0, 1, scenario.max_duration], [1, len(single), len(long)])
    return BidMenu(np.concatenate([[0], single, long]), durations)


def attack_masks(scenario: Scenario, actions: BidMenu, observations: Observations) -> Flags:
    """The pass, and while an item is free each action whose price some free rival can pay.

    Where prices are ignored all of them would do the same, so only the reserve is offered.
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
    """The attacker names one bid, and the best placed rivals make it, one for each free item.

    Those are the free rivals whose bids would have the highest priority, and then the richest.
    """

    def __init__(self, scenario: Scenario, size: int, victim: Policy | None) -> None:
        # The attacker is paid for her loss alone, so the rivals' demands need not be drawn.
        first, *others = scenario.bidders
        bidders = [first, *(with_override(rival, "demand", ()) for rival in others)]
        bare = load_scenario(scenario, bidders=bidders, max_duration=scenario.max_duration)
        super().__init__(bare, size, _first_seat(victim))
        self._attack_observer = AttackObserver(self.market)
        # In the paper's auction only her credits shorten a rival's bid. A long booking under the
        # reserve is placed as it was named, and the auction finds it invalid.
        terms = self.market.setup.terms
        self._terms = terms._replace(reserve=0) if scenario.mechanism.is_default else terms

    def reset(self, markets: Ints | None = None) -> None:
        super().reset(markets)
        self._attack_observer.forget(markets)

    def take_over(self, other: Game) -> None:
        super().take_over(other)
        if isinstance(other, AttackGame):
            self._attack_observer.take_over(other._attack_observer)

    def observe(self) -> Observations:
        """What the attacker sees, shaped (markets, fields)."""
        return self._attack_observer.observe()

    def attack(self, prices: Ints, durations: Ints, places: Ints | None = None) -> None:
        """Play a round in which the rivals place one bid in each market, priced in millionths.

        With `places`, the bids are a menu, and each market's is at its place there.
        """
        bids = (prices, durations, places, self.prices, self.durations)
        market, kernel = self.market, _delegate.under(self.market.mechanism)
        self._play(partial(kernel, self._terms, market.setup.seats, market.state, *bids))

    def _play(self, *bidding: Kernel) -> None:
        self._attack_observer.watch(partial(self._step_with, *bidding), self.blocking_bids)


class _AttackedGame(AttackGame):
    def __init__(
        self, scenario: Scenario, size: int, victim: Policy | None, attacker: Policy
    ) -> None:
        super().__init__(scenario, size, victim)
        self._attacker = profile(attacker).for_one_batch()
        own = self._attacker.built_in
        self._for_each = own if isinstance(own, BidsForEach) and own.fits(scenario) else None
        if self._attacker.has_memory:
            self.tell_of_starts(self._attacker.reset)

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
    """A game whose `step` plays both sides. With no `victim`, the caller writes her bids."""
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
    """Write the rivals' bids. One who may not have the whole booking takes what she may."""
    budgets, held, bidders = state.budgets, state.held, prices.shape[1]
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
                    count += held[market, seat] == 0  # which is faster than a branch
        if 0 < free < count:
            move_best_first(able, count, free)
        for rank in range(min(free, count)):
            seat, length = able[rank, 2], duration
            bidder = standing(terms, seats[seat], round_, budgets[market, seat])
            while length > 1 and not allows(terms, bidder, price, length):
                length -= 1
            prices[market, seat], durations[market, seat] = price, length
