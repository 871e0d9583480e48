"""A batch of markets in play, on which every environment and experiment is built."""

import copy
from functools import partial

import numpy as np

from pseudomarket_env.arrays import Floats, Ints, Keys
from pseudomarket_env.market.auction import settle_round
from pseudomarket_env.market.compiling import compiled, per_mechanism
from pseudomarket_env.market.demand import draw_demands, replayed_places
from pseudomarket_env.market.state import Setup, State, new_state, setup_of
from pseudomarket_env.market.threads import Kernel, in_turn, run_on_cores
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.model import Scenario


class Market:
    """A batch of `size` independent markets of one scenario, which are stepped together.

    Each array of `state`, such as `budgets` or `won`, is also an attribute. The kernels update
    these arrays in place. `seats` is the number of bidders in each market.
    """

    def __init__(self, scenario: Scenario, size: int = 1) -> None:
        self.scenario, self.size, self.seats = scenario, size, len(scenario.seats)
        self.setup, self.mechanism = setup_of(scenario), scenario.mechanism
        self.endowments = self.setup.endowments
        self._hold(new_state(self.setup, size))

    def _hold(self, state: State) -> None:
        """Adopt `state`, and expose its arrays as attributes."""
        self.state = state
        self.keys, self.rounds_played, self.leaked = state.keys, state.rounds_played, state.leaked
        self.demands, self.budgets, self.held = state.demands, state.budgets, state.held
        self.won, self.paid = state.won, state.paid
        self.invalid, self.utility = state.invalid, state.utility

    def copy(self) -> "Market":
        """Return a copy in the same state. It has the same random keys, and so the same future."""
        twin = copy.copy(self)
        twin._hold(State._make(each.copy() for each in self.state))
        return twin

    def credits(self) -> Floats:
        """Return the budgets in credits, shaped (markets, seats)."""
        return self.budgets / MILLION

    def clock(self) -> Ints:
        """Return by market the coming round's number in a replayed log, or else in the episode."""
        moments = self.setup.moments
        if not len(moments):
            return self.rounds_played.copy()
        return moments[replayed_places(self.keys, self.rounds_played, len(moments))]

    def reset(self, keys: Keys, markets: Ints | None = None) -> None:
        """Start an episode in each of `markets` (by default all), with one random key for each."""
        markets = np.arange(self.size) if markets is None else markets
        self.keys[markets] = keys
        _restart(self.setup, self.state, markets)

    def take_over(self, other: "Market") -> None:
        """Copy the state of `other`, whose scenario differs at most in the rivals' demands.

        An `AttackGame` drops the rivals' demands from its scenario, so swapping the rivals' policy
        in mid-episode can add or remove them.
        """
        for own, others in zip(self.state, other.state, strict=True):
            own[:] = others
        if len(self.setup.values) != len(other.setup.values):
            # The rivals' demands are rows of the other table, so draw them again. A draw depends
            # only on the key, round and seat, so the victim's demand stays as it is. The
            # rivals have no last demand to repeat, so their draw is one without persistence.
            persistence = self.setup.persistence.copy()
            persistence[1:] = 0
            draw_demands(self.setup._replace(persistence=persistence), self.state, 0, self.size)

    def step(self, prices: Ints, durations: Ints, *bidding: Kernel) -> None:
        """Play one round in every market, and draw the next round's demands.

        Args:
            prices: The bids' prices in millionths, by (market, seat), from 0 to `max_price`.
            durations: The bids' durations, from 0 to `max_duration`. Neither range is checked.
            *bidding: Kernels that write some of the bids into those two arrays. They run just
                before the auction, on the same threads.
        """
        play = partial(play_round.under(self.mechanism), self.setup, self.state, prices, durations)
        run_on_cores(in_turn, self.size, self.seats, (*bidding, play))


@per_mechanism
def play_round(
    setup: Setup, state: State, prices: Ints, durations: Ints, first: int, last: int
) -> None:
    """Settle a round and draw the next one's demands."""
    settle_round(setup, state, prices, durations, first, last)
    draw_demands(setup, state, first, last)


@compiled
def _restart(setup: Setup, state: State, markets: Ints) -> None:
    """Put each of `markets` in its opening state, and draw its first demands."""
    for market in markets:
        state.rounds_played[market] = 0
        for seat, endowment in enumerate(setup.endowments):
            state.budgets[market, seat] = endowment
            state.held[market, seat], state.utility[market, seat] = 0, 0.0
            state.paid[market, seat] = 0
            state.won[market, seat], state.invalid[market, seat] = False, False
        draw_demands(setup, state, market, market + 1)
