"""The PettingZoo parallel environment: a batch of one market."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.envs.fixed_market import FixedMarket, warn_of_options
from pseudomarket_env.errors import InputError, about, shown, whole_number
from pseudomarket_env.market.actions import (
    ActionMode,
    BidMenu,
    DiscreteActions,
    kernel_bids,
    mask_actions,
    seat_actions,
)
from pseudomarket_env.market.batch import Market, play_round
from pseudomarket_env.market.compiling import per_mechanism, without_dispatch
from pseudomarket_env.market.forking import NO_LEAK_YET, redraw_hidden
from pseudomarket_env.market.observations import (
    OBSERVATION_NAMES,
    SeatField,
    observe_seats,
    whole_state,
)
from pseudomarket_env.market.random_streams import episode_keys
from pseudomarket_env.market.state import Setup, State
from pseudomarket_env.rendering.renderer import RENDER_FPS, RENDER_MODES, Frame, Renderer
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.seating import seat_of

_INTEGERS = (int, np.int64)
_FORKS = 2**31
"""Sets the random streams of forks apart from any that a seed gives in `reset`."""

Infos = dict[str, dict[str, Any]]


class ExactBid(NamedTuple):
    """A checked bid in millionths, by which a fixed seat's policy escapes the price grid."""

    price: int
    duration: int


class MarketEnv(FixedMarket, ParallelEnv[str, Observations, Any]):
    """One step is one round, and a bidder's reward is the utility that she gains in it."""

    metadata = {  # noqa: RUF012
        "name": "pseudomarket_v0",
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }
    observation_names = OBSERVATION_NAMES

    def __init__(
        self, scenario: Scenario, actions: ActionMode = "discrete", render_mode: str | None = None
    ) -> None:
        self._renderer = None if render_mode is None else Renderer(scenario, render_mode)
        self.render_mode = render_mode
        self._actions = seat_actions(scenario, actions)
        self._menu = BidMenu(*np.zeros((2, 0), dtype=np.int64))
        if isinstance(self._actions, DiscreteActions):
            self._actions.check_mask_size(len(scenario.seats))
            self._menu = self._actions
        self._listed = list(
            zip(self._menu.prices.tolist(), self._menu.durations.tolist(), strict=True)
        )
        self._market = Market(scenario)
        self._seed(None)

        self.possible_agents = list(scenario.agents)
        self.agents = []
        self._rounds_left = 0
        self._seats = list(enumerate(self.possible_agents))
        self._going_on = dict.fromkeys(self.possible_agents, False)
        self._ledger = np.zeros((len(scenario.seats), 5))
        self._last_leak = np.full(2, NO_LEAK_YET)
        self._depth = 0
        """How many forks lie between this and the environment that was made."""
        self.last_episode_utility: Floats | None = None
        """By seat. It outlasts `reset`, whose infos replace the final ones under SuperSuit."""
        self.observation_spaces = {
            agent: spaces.Box(0, 1, (len(OBSERVATION_NAMES),)) for agent in self.possible_agents
        }
        self.action_spaces = {agent: self._actions.space() for agent in self.possible_agents}
        self.state_space = spaces.Box(0, 1, self.state().shape)

    def _played_scenario(self) -> Scenario:
        return self._market.scenario

    def observation_space(self, agent: str) -> spaces.Space[Observations]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    @property
    def budgets(self) -> Floats:
        """The credits left, by seat."""
        return self._market.credits().ravel()

    def state(self) -> Observations:
        """The whole market, with everyone's current demand."""
        return whole_state(self._market).ravel()

    def encode_bid(self, price: float, duration: int) -> Any:
        """The action, in this environment's mode, that is nearest to a bid."""
        prices, durations = kernel_bids(self.scenario, [price], [duration])
        return self._actions.encode(int(prices[0]), int(durations[0]))

    def decode_action(self, action: Any) -> tuple[float, int]:
        """The price in credits and the duration that an action bids."""
        price, duration = self._actions.decode(action)
        return price / MILLION, duration

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observations], Infos]:
        """Start an episode. Without a seed, the last seed's sequence of episodes goes on."""
        warn_of_options(options)
        if seed is not None or not self._seeded:
            self._seed(seed)
        self._market.reset(episode_keys(self._rng, 1))
        self.agents = self.possible_agents.copy()
        self._rounds_left, self._ledger[:] = self.scenario.rounds, 0
        self._last_leak[0] = NO_LEAK_YET
        if self._renderer:
            self._renderer.restart()
        return self.current()

    def current(self) -> tuple[dict[str, Observations], Infos]:
        """Return this round's observations and infos again, as after a `fork`."""
        observations, _, infos = self._advance(play=False)
        return observations, infos

    def fork(self, seed: int | None = None, seen_by: str | None = None) -> Self:
        """Copy the present round, and draw its future anew, for tree search and rollouts.

        `copy.deepcopy` keeps the episode's random key, so a search on such a copy would see the
        demands that are really to come. A fork's are independent of those, and are distributed as
        they are. This environment is left as it is. A fork is not rendered.

        Args:
            seed: Fixes the fork's future. By default each fork has another.
            seen_by: An agent. What she cannot see is then drawn anew too: the others' present
                demands, given those that have leaked to her. Budgets and bookings are public, and
                are kept. Nothing is inferred from the others' bids.

        Returns:
            An environment that is ready to `step`. Its `current()` gives the observations.

        Raises:
            InputError: If there is no such agent, or the seed is no whole number.

        Example:
            >>> env = parallel_env("duel")
            >>> observations, _ = env.reset(seed=0)
            >>> seen, _ = env.fork(seed=1, seen_by="bidder_0").current()
            >>> bool((seen["bidder_0"] == observations["bidder_0"]).all())
            True
        """
        with about("seen_by"):
            seat = None if seen_by is None else seat_of(self.scenario, seen_by)
        seed = None if seed is None else whole_number("seed", seed, 0, 2**128)
        twin = copy.copy(self)
        twin._market, twin._ledger = self._market.copy(), self._ledger.copy()
        twin.agents, twin._last_leak = self.agents.copy(), self._last_leak.copy()
        twin._renderer, twin.render_mode, twin._depth = None, None, self._depth + 1
        # Otherwise fork(seed=0) after reset(seed=0) would draw the true key again.
        twin._seed(np.random.SeedSequence(seed, spawn_key=(_FORKS, twin._depth)))
        twin._seeded = seed is not None
        twin._market.keys[:] = episode_keys(twin._rng, 1)
        if seat is not None and self.agents:
            redraw_hidden(twin._market, seat, twin._last_leak, twin._rng)
            twin.current()  # This notes a leak that has just been drawn.
        return twin

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observations], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play a round. A missing or malformed action raises ValueError and changes nothing."""
        self._read(actions)
        observations, rewards, infos = self._advance(True)
        if self._renderer:
            self._renderer.record(self._market, np.asarray(self._compiled.bids)[1])
        self._rounds_left -= 1
        terminations = self._going_on.copy()
        if self._rounds_left == 0:
            terminations = dict.fromkeys(terminations, True)
            self.last_episode_utility = self._ledger[:, -1].copy()
            self.agents = []
        return observations, rewards, terminations, self._going_on.copy(), infos

    def render(self, mode: str | None = None) -> Frame:
        """The episode so far, in `render_mode`. `mode` is ignored: RLlib passes one."""
        return self._renderer.render() if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()

    def _seed(self, seed: int | np.random.SeedSequence | None) -> None:
        """Until a seed is given, each reset draws new entropy, so that copies play differently."""
        self._rng, self._seeded = np.random.default_rng(seed), seed is not None
        self.np_random = self._rng.spawn(2)[1]
        """For wrappers. The market draws nothing from it, and `FixedSeats` has the first child."""

    def _read(self, actions: Mapping[str, Any]) -> None:
        if not self.agents:
            raise InputError("No episode is in play. Call reset() first.")
        listed, bids = self._listed, self._compiled.bids
        # The kernel reads these only once they are all good.
        for seat, agent in self._seats:
            if agent not in actions:
                raise InputError(f"{agent} has no action. Every bidder acts, if only to pass.")
            action = actions[agent]
            if type(action) in _INTEGERS and 0 <= action < len(listed):
                bid = listed[action]
            elif type(action) is ExactBid:
                bid = action
            else:
                with about(agent):
                    bid = self._actions.decode(action)
            bids[0, 0, seat], bids[1, 0, seat] = bid
        if len(actions) > len(self._seats):
            stranger = next(agent for agent in actions if agent not in self.action_spaces)
            raise InputError(f"{shown(stranger)} has an action but is no bidder in this market.")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_compiled"}

    @cached_property
    def _compiled(self) -> "_Compiled":
        market, menu, seats = self._market, self._menu, len(self._seats)
        bids = np.zeros((2, 1, seats), dtype=np.int64)
        fixed = (
            market.setup,
            market.state,
            bids,
            menu.prices,
            menu.durations,
            self._ledger,
            self._last_leak,
        )
        seen, masks = (
            np.empty((seats, len(SeatField)), np.float32),
            np.empty((seats, len(menu)), np.int8),
        )
        kernel = without_dispatch(_advance.under(market.mechanism), *fixed, True, seen, masks)
        return _Compiled(partial(kernel, *fixed), bids.data, seen, masks)

    def _advance(self, play: bool) -> tuple[dict[str, Observations], dict[str, float], Infos]:
        advance, _, seen, masks = self._compiled
        advance(play, seen := seen.copy(), masks := masks.copy())
        observations, rewards, infos, ledger = {}, {}, {}, self._ledger.tolist()
        for seat, agent in self._seats:
            won, paid, invalid, rewards[agent], _ = ledger[seat]
            observations[agent] = seen[seat]
            infos[agent] = info = {
                "won": 1 if won else 0,
                "paid": paid,
                "invalid": 1 if invalid else 0,
            }
            if self._listed:
                info["action_mask"] = masks[seat]
        return observations, rewards, infos


class _Compiled(NamedTuple):
    """The kernel with its fixed arguments, its bids, and patterns for the arrays that it fills."""

    advance: Callable[[bool, Observations, NDArray[np.int8]], None]
    bids: Any
    seen: Observations
    masks: NDArray[np.int8]


@per_mechanism
def _advance(
    setup: Setup,
    state: State,
    bids: Ints,
    menu_prices: Ints,
    menu_durations: Ints,
    ledger: Floats,
    last_leak: Ints,
    play: bool,
    seen: Observations,
    masks: NDArray[np.int8],
) -> None:
    """All of a step in one call, since entering compiled code costs more than a round does.

    A seat's row of the ledger is won, paid, invalid, utility, and the episode's utility so far.
    `last_leak` gets the last round in which the victim's demand leaked, and that demand.
    """
    if play:
        play_round(setup, state, bids[0], bids[1], 0, 1)
        for seat in range(len(ledger)):
            ledger[seat, 0] = state.won[0, seat]
            ledger[seat, 1] = state.paid[0, seat] / MILLION
            ledger[seat, 2] = state.invalid[0, seat]
            ledger[seat, 3] = state.utility[0, seat]
            ledger[seat, 4] += state.utility[0, seat]
    if state.leaked[0]:
        last_leak[0], last_leak[1] = state.rounds_played[0], state.demands[0, 0]
    observe_seats(setup, state, 0, np.expand_dims(seen, 0), 0, 1)
    all_masks = np.expand_dims(masks, 0)
    mask_actions(setup.terms, setup.seats, state, menu_prices, menu_durations, all_masks, 0, 1)


def parallel_env(
    scenario: ScenarioSource = "telescope",
    actions: ActionMode = "discrete",
    render_mode: str | None = None,
    **overrides: Any,
) -> MarketEnv:
    """The market as a PettingZoo parallel environment. `overrides` are scenario keys."""
    return MarketEnv(load_scenario(scenario, **overrides), actions, render_mode)
