"""Puts a policy in one seat of a plain PettingZoo loop."""

from typing import Any

import numpy as np

from pseudomarket_env.agents.loading.catalog import PolicySource, seat_policy
from pseudomarket_env.arrays import Observations
from pseudomarket_env.envs.parallel import MarketEnv
from pseudomarket_env.errors import InputError, shown, suggestion


class Player:
    """Call it with the agent's observation to get her action, in the environment's action mode."""

    def __init__(
        self,
        env: MarketEnv,
        agent: str = "bidder_0",
        policy: PolicySource = "robust",
        seed: int | None = None,
    ) -> None:
        self._env: MarketEnv = env.unwrapped  # type: ignore[assignment]
        agents = self._env.possible_agents
        if agent not in agents:
            raise InputError(f"no agent {shown(agent)}. {suggestion(str(agent), agents)}")
        self._policy = seat_policy(policy, self._env.scenario, agents.index(agent))
        self._rng = np.random.default_rng(seed)

    def __call__(self, observation: Observations) -> Any:
        prices, durations = self._policy.bid(np.asarray(observation)[None], self._rng)
        return self._env.encode_bid(prices[0], durations[0])
