"""A wrapper that lets policies play some seats, and leaves a parallel environment of the rest."""

import warnings
from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
from pettingzoo import ParallelEnv

from pseudomarket_env.agents.loading.catalog import PolicySource, seat_policy
from pseudomarket_env.agents.loading.specification import (
    AS_LOADED,
    Deterministic,
    LoadOptions,
    warn_about,
)
from pseudomarket_env.envs.parallel import ExactBid, MarketEnv
from pseudomarket_env.envs.wrappers import MarketWrapper, Step
from pseudomarket_env.errors import InputError, about
from pseudomarket_env.market.actions import checked_bids
from pseudomarket_env.scenarios.seating import seat_of


class FixedSeats(MarketWrapper, ParallelEnv[str, Any, Any]):
    """A parallel environment in which some agents are played by fixed policies.

    The other agents are *free*. Only they appear in `agents`, the spaces, the observations, the
    rewards and the infos. The fixed policies bid their exact prices, which are not moved to the
    price grid even in discrete mode.

    Args:
        env: The market, as `parallel_env` returns it. Put any other wrappers around the
            `FixedSeats`, not inside it.
        policies: The policy of each fixed agent, such as `{"bidder_1": "robust"}`. Each is a policy
            for a seat, in any form that `load_policy` takes.
        against: The name of an agent. Every free agent's reward is then minus that agent's utility,
            so that the free agents learn to attack it. By default each gets its own utility.
            Only the rewards change. To make that agent the victim, whose demand leaks and who loses
            ties, also give its name to `parallel_env` as `seat`.
        trust: Whether a policy's file may be unpickled, which can run any code in it.
        deterministic: Whether a network takes its likeliest action. By default it samples, unless
            `load_policy` has loaded it as deterministic.

    Attributes:
        env: The wrapped market, which has all the agents.
        possible_agents: The names of the free agents.
        agents: The free agents while an episode runs, and otherwise an empty list.

    Raises:
        InputError: If `env` is not what `parallel_env` returns, an agent does not exist, a policy
            cannot be loaded for its seat, or no agent is left free.

    Example:
        >>> from pseudomarket_env import parallel_env
        >>> from pseudomarket_env.agents import FixedSeats
        >>> env = FixedSeats(parallel_env("duel"), {"bidder_1": "blocker"})
        >>> observations, infos = env.reset(seed=0)
        >>> env.agents
        ['bidder_0']
        >>> *_, infos = env.step({"bidder_0": env.encode_bid(1, 1)})
        >>> int(infos["bidder_0"]["won"])  # The blocker has bid the reserve, which is 2.
        0
    """

    def __init__(
        self,
        env: MarketEnv,
        policies: Mapping[str, PolicySource],
        against: str | None = None,
        *,
        trust: bool = False,
        deterministic: Deterministic = AS_LOADED,
    ) -> None:
        if not isinstance(env, MarketEnv):
            raise InputError(
                "FixedSeats takes what parallel_env() returns. Add other wrappers last."
            )
        super().__init__(env)
        named = policies if against is None else [*policies, against]
        seats = {agent: seat_of(env.scenario, agent) for agent in named}
        self.possible_agents = [agent for agent in env.possible_agents if agent not in policies]
        if not self.possible_agents:
            raise InputError("Every seat is fixed. Leave at least one to a learner.")
        self.agents = []
        self.observation_spaces = self._free(env.observation_spaces)
        self.action_spaces = self._free(env.action_spaces)
        self._scenario, self._against = env.scenario, against
        singles_out_first = env.scenario.leak > 0 or env.scenario.ties == "against_first"
        if against is not None and seats[against] != 0 and singles_out_first:
            warnings.warn(
                f"The learners play against {against}, but this market's leak or tie rule works "
                f"against {env.scenario.agents[0]}. To make {against} the victim, give "
                f"seat={against!r} to parallel_env.",
                stacklevel=2,
            )
        self._policies, loading = {}, LoadOptions(trust, deterministic)
        for agent, source in policies.items():
            with about(agent):
                policy = seat_policy(source, env.scenario, seats[agent], loading)
                self._policies[agent] = policy.for_one_batch()
            warn_about(agent, policy)
        self._rng, self._seeded = np.random.default_rng(), False
        self._seen: dict[str, Any] = {}
        self._bids: dict[str, ExactBid] = {}

    @property
    def unwrapped(self) -> "FixedSeats":
        """This wrapper itself. The whole market is in `env`.

        Libraries such as skrl read the agents from `unwrapped`, and must see only the free ones.
        """
        return self

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Begin an episode, and clear the memory of any fixed policy that has one.

        Args:
            seed: Fixes the market's randomness and that of the fixed policies, in this episode and
                in later ones that are given no seed.
            options: Accepted for PettingZoo's interface. The market applies none, and refuses a
                key of the scenario.

        Returns:
            The observations and the infos, each a dict by free agent.
        """
        # The fixed policies get a child generator, so that their draws are independent of the
        # market's although both come from one seed.
        if seed is not None or not self._seeded:
            [self._rng], self._seeded = np.random.default_rng(seed).spawn(1), seed is not None
        observations, infos = self.env.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        for policy in self._policies.values():
            policy.reset(np.ones(1, dtype=np.bool_))
        self._seen, self._bids = observations, {}
        return self._free(observations), self._free(infos)

    def current(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return this round's observations and infos again, without playing a round.

        Returns:
            The observations and the infos, each a dict by free agent.
        """
        observations, infos = cast(MarketEnv, self.env).current()
        return self._free(observations), self._free(infos)

    def fork(self, seed: int | None = None, seen_by: str | None = None) -> Self:
        """Copy the present round and draw its future anew, as `MarketEnv.fork` does.

        A fixed policy with memory is copied with what it remembers. The fixed policies' random
        choices are drawn anew too.

        Args:
            seed: Fixes the fork's future. By default each fork has a different one.
            seen_by: The name of an agent. The other bidders' present demands are then drawn anew
                too, apart from any that has leaked to that agent.

        Returns:
            A `FixedSeats` that is ready to `step`. Its `current()` gives the observations.

        Raises:
            InputError: If there is no such agent, or the seed is not a whole number.
        """
        twin = super().fork(seed, seen_by)
        market = cast(MarketEnv, twin.env)
        twin._policies = {agent: each.for_one_batch() for agent, each in self._policies.items()}
        [twin._rng], twin._seeded = market.np_random.spawn(1), seed is not None
        twin.agents, twin._seen, twin._bids = self.agents.copy(), market.current()[0], {}
        return twin

    def step(self, actions: dict[str, Any]) -> Step:
        """Play one round, in which the fixed policies bid for their own seats.

        Args:
            actions: The action of each free agent, by name.

        Returns:
            The observations, rewards, terminations, truncations and infos, each a dict by free
            agent.

        Raises:
            InputError: If a fixed agent is given an action, or a free agent's action is missing or
                malformed.
        """
        if fixed := self._policies.keys() & actions.keys():
            raise InputError(f"{min(fixed)} has an action, but that seat is fixed.")
        # The fixed seats bid only now, and not at the end of the last step, so that a fork does not
        # carry bids that reveal their hidden demands. If the market refuses this step, the bids are
        # kept for the next try, so that a policy with memory is asked once a round.
        if self.agents and not self._bids:
            self._bids = self._sealed_bids()
        observations, rewards, terminations, truncations, infos = self.env.step(
            {**actions, **self._bids}
        )
        if self._against is not None:
            # Subtracting from 0.0 avoids rewards of -0.0.
            rewards = dict.fromkeys(rewards, 0.0 - rewards[self._against])
        self._seen, self._bids = observations, {}
        if not self.env.agents:
            self.agents = []
        free = self._free
        return free(observations), free(rewards), free(terminations), free(truncations), free(infos)

    @property
    def clock(self) -> int:
        """The market's `clock`."""
        market: Any = self.env.unwrapped
        return int(market.clock)

    def _sealed_bids(self) -> dict[str, ExactBid]:
        """Ask each fixed policy for its bid in this round."""
        sealed = {}
        for agent, policy in self._policies.items():
            with about(agent):
                clock = np.array([self.clock]) if policy.reads_clock else None
                bids = policy.bid(self._seen[agent][None], self._rng, clock)
                prices, durations = checked_bids(self._scenario, bids, 1)
            sealed[agent] = ExactBid(int(prices[0]), int(durations[0]))
        return sealed

    def _free(self, by_agent: Mapping[str, Any]) -> dict[str, Any]:
        """Return only the entries of the free agents."""
        return {agent: by_agent[agent] for agent in self.possible_agents}
