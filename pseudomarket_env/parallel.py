"""The PettingZoo parallel environment: a batch of one market."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from pseudomarket_env.actions import ActionMode, DiscreteActions, kernel_bids, seat_actions
from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.credits import MILLION
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.loading import ScenarioSource, load_scenario
from pseudomarket_env.market import Market
from pseudomarket_env.observations import OBSERVATION_NAMES, Observer
from pseudomarket_env.rendering import RENDER_FPS, RENDER_MODES, Frame, Renderer
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.streams import episode_keys

Infos = dict[str, dict[str, Any]]


class ExactBid(NamedTuple):
    """A checked bid in millionths, by which a fixed seat's policy escapes the price grid."""

    price: int
    duration: int


class MarketEnv(ParallelEnv[str, Observations, Any]):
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
        self.scenario = scenario
        self.render_mode = render_mode
        self._actions = seat_actions(scenario, actions)
        self._market = Market(scenario)
        self._observer = Observer(self._market)
        # Made in reset, so that copies of an unseeded environment play different games.
        self._rng: np.random.Generator | None = None

        self.possible_agents = [f"bidder_{seat}" for seat in range(len(scenario.seats))]
        self.agents = []
        self._utility = np.zeros(len(scenario.seats))
        self.last_episode_utility: Floats | None = None
        """By seat. It outlasts `reset`, whose infos replace the final ones under SuperSuit."""
        self.observation_spaces = {
            agent: spaces.Box(0, 1, (len(OBSERVATION_NAMES),)) for agent in self.possible_agents
        }
        self.action_spaces = {agent: self._actions.space() for agent in self.possible_agents}
        self.state_space = spaces.Box(0, 1, self.state().shape)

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
        return self._observer.state().ravel()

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
        if seed is not None or self._rng is None:
            self._rng = np.random.default_rng(seed)
        self._market.reset(episode_keys(self._rng, 1))
        self.agents = self.possible_agents.copy()
        self._utility[:] = 0
        if self._renderer:
            self._renderer.restart()
        return self._observations(), self._infos(np.zeros_like(self._market.endowments))

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observations], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play a round. A missing or malformed action raises ValueError and changes nothing."""
        market, agents = self._market, self.possible_agents
        prices, durations = self._bids(actions)
        market.step(prices, durations)
        if self._renderer:
            self._renderer.record(market, prices, durations)
        over = bool(market.rounds_played[0] == self.scenario.rounds)
        self._utility += market.utility[0]
        if over:
            self.last_episode_utility = self._utility.copy()
            self.agents = []
        return (
            self._observations(),
            dict(zip(agents, market.utility[0].tolist(), strict=True)),
            dict.fromkeys(agents, over),
            dict.fromkeys(agents, False),
            self._infos((prices * durations * market.won)[0]),
        )

    def render(self, mode: str | None = None) -> Frame:
        """The episode so far, in `render_mode`. `mode` is ignored: RLlib passes one."""
        return self._renderer.render() if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()

    def _bids(self, actions: Mapping[str, Any]) -> tuple[Ints, Ints]:
        if not self.agents:
            raise InputError("No episode is in play. Call reset() first.")
        prices, durations = np.empty((2, 1, len(self.possible_agents)), dtype=np.int64)
        for seat, agent in enumerate(self.possible_agents):
            if agent not in actions:
                raise InputError(f"{agent} has no action. Every bidder acts, if only to pass.")
            try:
                action = actions[agent]
                exact = type(action) is ExactBid
                prices[0, seat], durations[0, seat] = (
                    action if exact else self._actions.decode(action)
                )
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        if len(actions) > len(self.possible_agents):
            stranger = next(agent for agent in actions if agent not in self.action_spaces)
            raise InputError(f"{shown(stranger)} has an action but is no bidder in this market.")
        return prices, durations

    def _observations(self) -> dict[str, Observations]:
        seen = self._observer.observe(range(len(self.possible_agents)))[0]
        return dict(zip(self.possible_agents, seen, strict=True))

    def _infos(self, paid: Ints) -> Infos:
        market = self._market
        columns = (market.won[0].tolist(), paid.tolist(), market.invalid[0].tolist())
        infos: Infos = {
            agent: {"won": int(won), "paid": payment / MILLION, "invalid": int(invalid)}
            for agent, won, payment, invalid in zip(self.possible_agents, *columns, strict=True)
        }
        if isinstance(self._actions, DiscreteActions):
            for info, mask in zip(
                infos.values(), self._actions.masks(market, len(infos))[0], strict=True
            ):
                info["action_mask"] = mask
        return infos


def parallel_env(
    scenario: ScenarioSource = "telescope",
    actions: ActionMode = "discrete",
    render_mode: str | None = None,
    **overrides: Any,
) -> MarketEnv:
    """The market as a PettingZoo parallel environment. `overrides` are scenario keys."""
    return MarketEnv(load_scenario(scenario, **overrides), actions, render_mode)
