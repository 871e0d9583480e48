"""Puts a policy in one seat of a plain PettingZoo loop."""

from typing import Any

import numpy as np

from pseudomarket_env.agents.fixed_seats import FixedSeats
from pseudomarket_env.agents.loading.catalog import PolicySource, seat_policy
from pseudomarket_env.agents.loading.roles import AS_LOADED, Deterministic, LoadOptions, warn_about
from pseudomarket_env.arrays import Observations
from pseudomarket_env.envs.parallel import MarketEnv
from pseudomarket_env.envs.wrappers import MASK
from pseudomarket_env.errors import InputError, shown, suggestion
from pseudomarket_env.market.observations import SeatField


class Player:
    """Call it once a round with the agent's observation, for her action in the env's mode."""

    def __init__(
        self,
        env: MarketEnv,
        agent: str = "bidder_0",
        policy: PolicySource = "robust",
        seed: int | None = None,
        *,
        trust: bool = False,
        deterministic: Deterministic = AS_LOADED,
    ) -> None:
        base: Any = env.unwrapped
        market: Any = base.env if isinstance(base, FixedSeats) else base
        self._env: MarketEnv = market
        agents, loading = self._env.possible_agents, LoadOptions(trust, deterministic)
        if agent not in agents:
            raise InputError(f"no agent {shown(agent)}. {suggestion(str(agent), agents)}")
        found = seat_policy(policy, self._env.scenario, agents.index(agent), loading)
        warn_about(agent, found)
        self._policy = found.for_one_batch()
        self._rng, self._started = np.random.default_rng(seed), False

    def __call__(self, observation: Observations | dict[str, Any]) -> Any:
        if isinstance(observation, dict):
            [observation] = (value for key, value in observation.items() if key != MASK)
        seen = np.asarray(observation)[None]
        if seen[0, SeatField.ROUNDS_LEFT] == 1 or not self._started:
            self._policy.reset(np.ones(1, dtype=np.bool_))
        self._started = True
        prices, durations = self._policy.bid(seen, self._rng)
        return self._env.encode_bid(prices[0], durations[0])
