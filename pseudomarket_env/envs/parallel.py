"""The market as a PettingZoo parallel environment, built on a batch of one compiled market."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.envs.fixed_market import FixedMarket, check_options
from pseudomarket_env.envs.space_labels import labelled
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
from pseudomarket_env.market.forking import NO_LEAK_YET, new_future, redraw_hidden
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
from pseudomarket_env.scenarios.loading import ScenarioSource, as_scenario, load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.seating import seat_of

_INTEGERS = (int, np.int64)
"""The types of discrete action that `step` decodes by a plain list lookup, for speed."""
_FORKS = 2**31
"""A spawn key that keeps the random streams of forks apart from those that `reset` seeds."""

Infos = dict[str, dict[str, Any]]


class ExactBid(NamedTuple):
    """A validated bid, with its price in millionths, that `step` accepts in place of an action.

    `FixedSeats` uses it so that a fixed policy's price is not rounded to the grid of actions.
    """

    price: int
    duration: int


class MarketEnv(FixedMarket, ParallelEnv[str, Observations, Any]):
    """The market as a PettingZoo `ParallelEnv`, in which every bidder is an agent.

    `parallel_env` is the usual way to make one. The agents are "bidder_0", "bidder_1" and so on,
    and all have equal spaces. One step is one round, and a bidder's reward is the utility that she
    gains in it. Every bidder stays until the last round, even without credits. The horizon is part
    of the game and of the observation, so an episode ends in termination, never in truncation.

    An observation is a float32 vector of 12 fields in [0, 1]. Each info has `won`, `paid` and
    `invalid` for the round just played, and with discrete actions the `action_mask` of the coming
    round. docs/reference/environment.md describes the observations, actions and infos in full.

    Args:
        scenario: The market, in any form that `load_scenario` takes. It cannot be changed later.
        actions: "discrete" for an index into a grid of prices and durations, in which 0 is a pass,
            or "continuous" for a `[price, duration]` pair in credits and rounds.
        render_mode: None, "ansi" for text, "rgb_array" for a picture, or "human" to show each round
            as it is played.

    Attributes:
        observation_names: The names of an observation's fields, in order.
        last_episode_utility: Each seat's total utility in the last finished episode, or None before
            the first has finished. `reset` does not clear it.

    Raises:
        InputError: If a mode is unknown, or the price grid makes too many discrete actions.

    Example:
        >>> from pseudomarket_env import MarketEnv, load_scenario
        >>> env = MarketEnv(load_scenario("duel"))
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {"bidder_0": env.encode_bid(price=2, duration=2), "bidder_1": 0}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> infos["bidder_0"]["won"], infos["bidder_0"]["paid"]
        (1, 4.0)
        >>> env.budgets.tolist()
        [16.0, 80.0]
    """

    metadata = {  # noqa: RUF012
        "name": "pseudomarket_v0",
        "render_modes": list(RENDER_MODES),
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }
    observation_names = OBSERVATION_NAMES

    def __init__(
        self,
        scenario: ScenarioSource,
        actions: ActionMode = "discrete",
        render_mode: str | None = None,
    ) -> None:
        scenario = as_scenario(scenario)
        self._renderer = None if render_mode is None else Renderer(scenario, render_mode)
        self.render_mode = render_mode
        self._actions = seat_actions(scenario, actions)
        # With continuous actions the menu stays empty, so the same kernel computes no masks.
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
        """How many times `fork` was applied to get this environment from the original one."""
        self.last_episode_utility: Floats | None = None
        """Kept across `reset`, since SuperSuit resets at once and replaces the final infos."""
        self.observation_spaces = {
            agent: labelled(spaces.Box(0, 1, (len(OBSERVATION_NAMES),)), "seat", scenario)
            for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: labelled(self._actions.space(), "seat", scenario)
            for agent in self.possible_agents
        }
        self.state_space = spaces.Box(0, 1, self.state().shape)

    def _played_scenario(self) -> Scenario:
        return self._market.scenario

    def observation_space(self, agent: str) -> spaces.Space[Observations]:
        """Return an agent's observation space.

        Args:
            agent: The agent's name, such as "bidder_0".

        Returns:
            A float32 `Box(0, 1, (12,))`, whose fields `observation_names` lists.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Return an agent's action space.

        Args:
            agent: The agent's name, such as "bidder_0".

        Returns:
            With discrete actions, `Discrete(1 + prices * max_duration)`. With continuous actions, a
            `Box` from `[0, 0]` to `[max_price, max_duration]`.
        """
        return self.action_spaces[agent]

    @property
    def budgets(self) -> Floats:
        """The credits that each bidder has left, as a new array in seat order."""
        return self._market.credits().ravel()

    @property
    def clock(self) -> int:
        """The coming round's number in the log if that is replayed, and otherwise in the episode.

        Everyone knows it. With rounds of an hour, `clock % 24` is the time of day.
        """
        return int(self._market.clock()[0])

    def state(self) -> Observations:
        """Return the state of the whole market, with everyone's demand, for a centralised critic.

        Returns:
            A float32 vector. It has the first five fields of each seat's observation in turn, then
            `free_items`, `rounds_until_free`, `rounds_left` and `leaked`.
        """
        return whole_state(self._market).ravel()

    def encode_bid(self, price: float, duration: int) -> Any:
        """Return the action that is nearest to a bid, in this environment's action mode.

        Args:
            price: The price per round, in credits. It is clipped to [0, `max_price`], and with
                discrete actions it moves to the nearest price of the grid.
            duration: The number of rounds to book, clipped to [0, `max_duration`]. 0 is a pass.

        Returns:
            An int with discrete actions, or a float32 `[price, duration]` with continuous ones.

        Raises:
            InputError: If the price or the duration is NaN or infinite.
        """
        prices, durations = kernel_bids(self.scenario, [price], [duration])
        return self._actions.encode(int(prices[0]), int(durations[0]))

    def decode_action(self, action: Any) -> tuple[float, int]:
        """Return the bid that an action stands for.

        Args:
            action: An action in this environment's mode. A continuous one is clipped to the action
                space, and its duration is rounded, as in `step`.

        Returns:
            The price per round in credits, and the duration, which is 0 for a pass.

        Raises:
            InputError: If the action is malformed, not finite, or an index out of range.
        """
        price, duration = self._actions.decode(action)
        return price / MILLION, duration

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observations], Infos]:
        """Start a new episode.

        Args:
            seed: Fixes this episode and those of later resets without a seed. Until a seed has been
                given, each reset draws new entropy, so that copies of the environment play
                different episodes.
            options: Accepted because PettingZoo requires it. No option is applied, and a key of
                the scenario is refused.

        Returns:
            The observations and the infos, each as a dict by agent.
        """
        check_options(options)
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
        """Return this round's observations and infos again, without playing. Use it after `fork`.

        Returns:
            The observations and the infos, each as a dict by agent.
        """
        observations, _, infos = self._advance(play=False)
        return observations, infos

    def fork(self, seed: int | None = None, seen_by: str | None = None) -> Self:
        """Copy the present round and draw its future anew, for tree search and rollouts.

        `copy.deepcopy` keeps the episode's random key, so a search on such a copy would see the
        demands that are really to come. A fork's future demands, leaks and ties are independent of
        the true ones, and have the same distribution. This environment is left as it is. A fork is
        not rendered, and shares its spaces with the original.

        In a replay, a fork goes on from a moment of the log that is an episode away or more. Its
        demands agree best with the present ones, and its time of day is as near as may be.

        Args:
            seed: Fixes the fork's future. By default each fork has a different one.
            seen_by: An agent's name. What that bidder cannot see is then drawn anew too: the
                others' present demands, given those that have leaked to her. Nothing is inferred
                from their bids. Budgets and bookings are public, and are kept. By default the fork
                keeps everyone's present demand, which no bidder knows.

        Returns:
            An environment that is ready to `step`. Its `current()` gives the observations.

        Raises:
            InputError: If there is no such agent, or the seed is not a whole number from 0.

        Example:
            >>> from pseudomarket_env import parallel_env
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
        # Without the spawn key, fork(seed=0) after reset(seed=0) would draw the true episode's key
        # again. The depth does the same for a fork of a fork.
        twin._seed(np.random.SeedSequence(seed, spawn_key=(_FORKS, twin._depth)))
        twin._seeded = seed is not None
        new_future(twin._market, seat, twin._rng)
        if seat is not None and self.agents:
            redraw_hidden(twin._market, seat, twin._last_leak, twin._rng)
            # Observing updates `_last_leak`, in case the redrawn round has a leak.
            twin.current()
        return twin

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observations], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one round.

        A bid that breaks the market's rules, such as one that its bidder cannot pay for, is no
        error. It counts as a pass, and sets `invalid` in that bidder's info.

        Args:
            actions: An action for every agent, by the agent's name.

        Returns:
            The observations, rewards, terminations, truncations and infos, each as a dict by agent.
            All the agents terminate together after the last round, and none is truncated.

        Raises:
            InputError: If no episode is in play, an agent is missing or unknown, or an action is
                malformed. The market is then left unchanged.
        """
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
        """Show the episode so far, in the `render_mode` that the environment was made with.

        Args:
            mode: Ignored. It is accepted because RLlib passes one.

        Returns:
            Text for "ansi", and a uint8 array shaped (640, 1000, 3) for "rgb_array". For "human",
            or without a render mode, the result is None.
        """
        return self._renderer.render() if self._renderer else None

    def close(self) -> None:
        """Close the window that the render mode "human" has opened, if there is one."""
        if self._renderer:
            self._renderer.close()

    def _seed(self, seed: int | np.random.SeedSequence | None) -> None:
        """Seed the generator of episodes, and record whether a seed was given, for `reset`."""
        self._rng, self._seeded = np.random.default_rng(seed), seed is not None
        self.np_random = self._rng.spawn(2)[1]
        """A generator for wrappers. The market never draws from it.

        It is the second child of the seed, because `FixedSeats` uses the first for its policies.
        """

    def _read(self, actions: Mapping[str, Any]) -> None:
        """Validate every agent's action, and write its bid into the kernel's input buffer."""
        if not self.agents:
            raise InputError("No episode is in play. Call reset() first.")
        listed, bids = self._listed, self._compiled.bids
        # An error may leave the buffer half written. That is harmless, because the kernel runs only
        # after all the bids have been written.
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
        """Leave out the kernel, which is bound to this environment's arrays and not to a copy's."""
        return {key: value for key, value in vars(self).items() if key != "_compiled"}

    @cached_property
    def _compiled(self) -> "_Compiled":
        """The kernel of a step, bound to this environment's arrays. It is built on first use."""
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
        """Play a round if `play` is true, and return the observations, rewards and infos."""
        advance, _, seen, masks = self._compiled
        # The kernel fills new arrays, because the caller may keep those of earlier rounds.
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
    """The kernel of a step with its fixed arguments bound, and the buffers that go with it.

    Attributes:
        advance: The kernel `_advance`, which still takes `play`, `seen` and `masks`.
        bids: A memoryview of the kernel's input, by (price or duration, market, seat).
        seen: A template for the observations, by (seat, field), which each step copies.
        masks: A template for the action masks, by (seat, action).
    """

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
    """Play a round if `play` is true, then write the observations and the action masks.

    This is one kernel because entering compiled code costs more than a round of one market does.

    `bids` is by (price or duration, market, seat), `seen` by (seat, field), and `masks` by (seat,
    action). A seat's row of `ledger` gets won, paid, invalid, the round's utility, and the
    episode's utility so far. `last_leak` gets the last round in which the victim's demand leaked,
    and that demand.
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
    """Make the market as a PettingZoo parallel environment, in which all the bidders act at once.

    Args:
        scenario: The name of a preset, the path of a TOML or JSON file, a dict or a `Scenario`.
        actions: "discrete" for an index into a grid of prices and durations, in which 0 is a pass,
            or "continuous" for a `[price, duration]` pair in credits and rounds.
        render_mode: None, "ansi" for text, "rgb_array" for a picture, or "human" to show each round
            as it is played.
        **overrides: New values for the scenario's keys, such as `rounds=200`, and `seat` or
            `trust`, all as in `load_scenario`.

    Returns:
        A `MarketEnv`. Call its `reset` before the first `step`.

    Raises:
        InputError: If the scenario or an override is invalid, a mode is unknown, or the price grid
            makes too many discrete actions.

    Example:
        >>> from pseudomarket_env import parallel_env
        >>> env = parallel_env("duel", rounds=10)
        >>> observations, infos = env.reset(seed=0)
        >>> while env.agents:
        ...     actions = {"bidder_0": env.encode_bid(price=0, duration=1), "bidder_1": 0}
        ...     observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> terminations
        {'bidder_0': True, 'bidder_1': True}
    """
    return MarketEnv(load_scenario(scenario, **overrides), actions, render_mode)
