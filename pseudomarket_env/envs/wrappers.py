"""Wrappers of the parallel environment."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from pseudomarket_env.errors import InputError

Step = tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Any]]


class MarketWrapper(BaseParallelWrapper[str, Any, Any]):
    """Passes everything on to `env`."""

    def render(self, mode: str | None = None) -> Any:
        """`mode` is ignored: RLlib passes one."""
        return self.env.render()


class MaskInObservation(MarketWrapper):
    """Each observation becomes `{key: observation, "action_mask": mask}`.

    RLlib's masking example wants the key "observations". PettingZoo's own games use "observation".
    """

    def __init__(self, env: ParallelEnv[str, Any, Any], key: str = "observations") -> None:
        super().__init__(env)
        self._key = key
        self.action_spaces = {agent: env.action_space(agent) for agent in env.possible_agents}
        self.observation_spaces = {}
        for agent, actions in self.action_spaces.items():
            if not isinstance(actions, spaces.Discrete):
                raise InputError('Continuous actions have no mask. Use actions="discrete".')
            mask = spaces.Box(0, 1, (int(actions.n),), np.int8)
            both = {key: env.observation_space(agent), "action_mask": mask}
            self.observation_spaces[agent] = spaces.Dict(both)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._masked(observations, infos), infos

    def step(self, actions: dict[str, Any]) -> Step:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        return self._masked(observations, infos), rewards, terminations, truncations, infos

    def _masked(self, observations: dict[str, Any], infos: dict[str, Any]) -> dict[str, Any]:
        return {
            agent: {self._key: seen, "action_mask": infos[agent]["action_mask"].copy()}
            for agent, seen in observations.items()
        }
