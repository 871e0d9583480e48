"""Wrappers of the PettingZoo environments."""

from typing import Any, Self, cast

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseParallelWrapper, BaseWrapper

from pseudomarket_env.envs.fixed_market import FixedMarket
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import NO_MASKS

MASK = "action_mask"
Step = tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Any]]


class MarketWrapper(FixedMarket, BaseParallelWrapper[str, Any, Any]):
    """Passes everything on to `env`."""

    def render(self, mode: str | None = None) -> Any:
        """`mode` is ignored: RLlib passes one."""
        return self.env.render()

    def fork(self, seed: int | None = None, seen_by: str | None = None) -> Self:
        """Return this wrapper around a fork of its environment. See `MarketEnv.fork`."""
        if not hasattr(type(self.env), "fork"):
            raise InputError(f"{type(self.env).__name__} cannot be forked. Fork what it wraps.")
        twin, inner = object.__new__(type(self)), cast(Any, self.env)
        vars(twin).update(vars(self), env=inner.fork(seed, seen_by))
        return twin


class MaskInObservation(MarketWrapper):
    """Each observation becomes `{key: observation, "action_mask": mask}`, in either form of env.

    RLlib's masking example wants the key "observations", and Tianshou "observation".
    """

    def __new__(cls, env: Any, key: str = "observations", *more: Any, **named: Any) -> Any:
        return _MaskedTurns(env, key) if isinstance(env, AECEnv) else super().__new__(cls)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.env,)

    def __init__(self, env: ParallelEnv[str, Any, Any], key: str = "observations") -> None:
        super().__init__(env)
        self._key, self.observation_spaces = key, _masked_spaces(env, key)
        self.action_spaces = {agent: env.action_space(agent) for agent in env.possible_agents}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._masked(*self.env.reset(seed=seed, options=options))

    def current(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return this round's observations and infos again."""
        return self._masked(*cast(Any, self.env).current())

    def step(self, actions: dict[str, Any]) -> Step:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        observations, infos = self._masked(observations, infos)
        return observations, rewards, terminations, truncations, infos

    def _masked(
        self, observations: dict[str, Any], infos: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        masked = {
            agent: {self._key: seen, MASK: infos[agent][MASK].copy()}
            for agent, seen in observations.items()
        }
        return masked, {agent: _Info(info) for agent, info in infos.items()}


class _Info(dict[str, Any]):
    """Keeps the mask, but leaves it out of `items()`.

    TorchRL copies every item of an info, and has no place for a mask that the observation has too.
    """

    def items(self) -> Any:
        return {key: self[key] for key in self if key != MASK}.items()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Info, ({**self},)


class _MaskedTurns(FixedMarket, BaseWrapper[str, Any, Any]):
    def __init__(self, env: AECEnv[str, Any, Any], key: str) -> None:
        super().__init__(env)
        self._key, self._spaces = key, _masked_spaces(env, key)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self._spaces[agent]

    def observe(self, agent: str) -> dict[str, Any]:
        return {self._key: self.env.observe(agent), MASK: self.env.infos[agent][MASK].copy()}

    def render(self, mode: str | None = None) -> Any:
        """`mode` is ignored: RLlib passes one."""
        return self.env.render()


def _masked_spaces(env: Any, key: str) -> dict[str, spaces.Space[Any]]:
    masked: dict[str, spaces.Space[Any]] = {}
    for agent in env.possible_agents:
        if not isinstance(actions := env.action_space(agent), spaces.Discrete):
            raise InputError(NO_MASKS)
        mask = spaces.Box(0, 1, (int(actions.n),), np.int8)
        masked[agent] = spaces.Dict({key: env.observation_space(agent), MASK: mask})
    return masked
