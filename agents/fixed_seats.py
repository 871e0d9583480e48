"""Fixes some seats to policies, leaving a parallel environment of the rest."""

from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
from pettingzoo import ParallelEnv

from pseudomarket_env.agents.loading.catalog import PolicySource, seat_policy
from pseudomarket_env.agents.loading.roles import AS_LOADED, Deterministic, LoadOptions, warn_about
from pseudomarket_env.envs.parallel import ExactBid, MarketEnv
from pseudomarket_env.envs.wrappers import MarketWrapper, Step
from pseudomarket_env.errors import InputError, about
from pseudomarket_env.market.actions import checked_bids
from pseudomarket_env.scenarios.seating import seat_of


class FixedSeats(MarketWrapper, ParallelEnv[str, Any, Any]):
    """The agents in `policies` play by themselves, at exact prices in either action mode.

    The others are paid their own utility, or with `against` minus that agent's.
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
        """This is a game of fewer agents, and skrl reads them from here. `env` is the market."""
        return self

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        if seed is not None or not self._seeded:
            [self._rng], self._seeded = np.random.default_rng(seed).spawn(1), seed is not None
        observations, infos = self.env.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        for policy in self._policies.values():
            policy.reset(np.ones(1, dtype=np.bool_))
        self._seen, self._bids = observations, {}
        return self._free(observations), self._free(infos)

    def current(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return this round's observations and infos again."""
        observations, infos = cast(MarketEnv, self.env).current()
        return self._free(observations), self._free(infos)

    def fork(self, seed: int | None = None, seen_by: str | None = None) -> Self:
        """As `MarketEnv.fork`. The fixed policies keep their memory, and toss their coins anew."""
        twin = super().fork(seed, seen_by)
        market = cast(MarketEnv, twin.env)
        twin._policies = {agent: each.for_one_batch() for agent, each in self._policies.items()}
        [twin._rng], twin._seeded = market.np_random.spawn(1), seed is not None
        twin.agents, twin._seen, twin._bids = self.agents.copy(), market.current()[0], {}
        return twin

    def step(self, actions: dict[str, Any]) -> Step:
        if fixed := self._policies.keys() & actions.keys():
            raise InputError(f"{min(fixed)} has an action, but that seat is fixed.")
        # The fixed seats bid only now, so that a fork carries no bid that it could not know. If
        # the step is refused, their bids wait for the next try.
        if self.agents and not self._bids:
            self._bids = self._sealed_bids()
        observations, rewards, terminations, truncations, infos = self.env.step(
            {**actions, **self._bids}
        )
        if self._against is not None:
            rewards = dict.fromkeys(rewards, 0.0 - rewards[self._against])
        self._seen, self._bids = observations, {}
        if not self.env.agents:
            self.agents = []
        free = self._free
        return free(observations), free(rewards), free(terminations), free(truncations), free(infos)

    def _sealed_bids(self) -> dict[str, ExactBid]:
        sealed = {}
        for agent, policy in self._policies.items():
            with about(agent):
                bids = policy.bid(self._seen[agent][None], self._rng)
                prices, durations = checked_bids(self._scenario, bids, 1)
            sealed[agent] = ExactBid(int(prices[0]), int(durations[0]))
        return sealed

    def _free(self, by_agent: Mapping[str, Any]) -> dict[str, Any]:
        return {agent: by_agent[agent] for agent in self.possible_agents}
