"""Wrappers of the PettingZoo environments."""

from typing import Any, Self, cast

import numpy as np
from gymnasium import spaces
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils import BaseParallelWrapper, BaseWrapper

from pseudomarket_env.envs.fixed_market import FixedMarket
from pseudomarket_env.envs.space_labels import LABEL
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import NO_MASKS

MASK = "action_mask"
Step = tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Any]]


class MarketWrapper(FixedMarket, BaseParallelWrapper[str, Any, Any]):
    """The base class of this package's parallel wrappers. It forwards everything to `env`."""

    def render(self, mode: str | None = None) -> Any:
        """Show the episode so far, as the wrapped environment does.

        Args:
            mode: Ignored. It is accepted because RLlib passes one.

        Returns:
            What `MarketEnv.render` returns.
        """
        return self.env.render()

    def fork(self, seed: int | None = None, seen_by: str | None = None) -> Self:
        """Copy the present round and draw its future anew, as `MarketEnv.fork` does.

        Args:
            seed: Fixes the fork's future. By default each fork has a different one.
            seen_by: An agent's name. The present demands that this agent cannot see are then drawn
                anew too.

        Returns:
            A copy of this wrapper around a fork of its environment.

        Raises:
            InputError: If the wrapped environment has no `fork`, as with another library's wrapper,
                or if `MarketEnv.fork` refuses the arguments.
        """
        if not hasattr(type(self.env), "fork"):
            raise InputError(f"{type(self.env).__name__} cannot be forked. Fork what it wraps.")
        twin, inner = object.__new__(type(self)), cast(Any, self.env)
        vars(twin).update(vars(self), env=inner.fork(seed, seen_by))
        return twin


class MaskInObservation(MarketWrapper):
    """A wrapper that puts the action mask into the observation, where some trainers expect it.

    Each observation becomes the dict `{key: observation, "action_mask": mask}`, and its space a
    `Dict`. The mask is an int8 array with 1 for the pass and for each valid bid.

    Either form of the environment can be wrapped. For an AEC environment the result is an AEC
    wrapper, which is not an instance of this class and has no `fork` or `current`.

    Args:
        env: A parallel or AEC market with discrete actions.
        key: The key of the original observation. RLlib's masking example expects "observations",
            and Tianshou expects "observation".

    Raises:
        InputError: If the actions are continuous, since those have no mask.

    Example:
        >>> from pseudomarket_env import MaskInObservation, parallel_env
        >>> env = MaskInObservation(parallel_env("duel"))
        >>> observations, infos = env.reset(seed=0)
        >>> {key: array.shape for key, array in observations["bidder_0"].items()}
        {'observations': (12,), 'action_mask': (28,)}
    """

    def __new__(cls, env: Any, key: str = "observations", *more: Any, **named: Any) -> Any:
        return _MaskedTurns(env, key) if isinstance(env, AECEnv) else super().__new__(cls)

    def __getnewargs__(self) -> tuple[Any, ...]:
        """Give pickle and `copy` the argument that `__new__` requires."""
        return (self.env,)

    def __init__(self, env: ParallelEnv[str, Any, Any], key: str = "observations") -> None:
        super().__init__(env)
        self._key, self.observation_spaces = key, _masked_spaces(env, key)
        self.action_spaces = {agent: env.action_space(agent) for agent in env.possible_agents}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Return an agent's observation space.

        Args:
            agent: The agent's name, such as "bidder_0".

        Returns:
            A `Dict` space with the original observation and the action mask.
        """
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start a new episode.

        Args:
            seed: Fixes this episode and those of later resets, as in `MarketEnv.reset`.
            options: Passed on to the wrapped environment. The market applies none.

        Returns:
            The observations with their masks, and the infos, each as a dict by agent.
        """
        return self._masked(*self.env.reset(seed=seed, options=options))

    def current(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return this round's observations and infos again, without playing. Use it after `fork`.

        Returns:
            The observations with their masks, and the infos, each as a dict by agent.
        """
        return self._masked(*cast(Any, self.env).current())

    def step(self, actions: dict[str, Any]) -> Step:
        """Play one round, as `MarketEnv.step` does.

        Args:
            actions: A discrete action for every agent, by the agent's name.

        Returns:
            The observations with their masks, then the rewards, terminations, truncations and
            infos, each as a dict by agent.
        """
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
    """An info dict that still has the key "action_mask", but leaves it out of `items()`.

    TorchRL copies every item of an info, and has no place for a mask that the observation has too.
    """

    def items(self) -> Any:
        return {key: self[key] for key in self if key != MASK}.items()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Info, ({**self},)


class _MaskedTurns(FixedMarket, BaseWrapper[str, Any, Any]):
    """What `MaskInObservation` returns for an AEC environment."""

    def __init__(self, env: AECEnv[str, Any, Any], key: str) -> None:
        super().__init__(env)
        self._key, self._spaces = key, _masked_spaces(env, key)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self._spaces[agent]

    def observe(self, agent: str) -> dict[str, Any]:
        return {self._key: self.env.observe(agent), MASK: self.env.infos[agent][MASK].copy()}

    def render(self, mode: str | None = None) -> Any:
        """Render the episode so far. `mode` is accepted only because RLlib passes one."""
        return self.env.render()


def _masked_spaces(env: Any, key: str) -> dict[str, spaces.Space[Any]]:
    masked: dict[str, spaces.Space[Any]] = {}
    for agent in env.possible_agents:
        if not isinstance(actions := env.action_space(agent), spaces.Discrete):
            raise InputError(NO_MASKS)
        mask = spaces.Box(0, 1, (int(actions.n),), np.int8)
        observations = env.observation_space(agent)
        masked[agent] = spaces.Dict({key: observations, MASK: mask})
        if hasattr(observations, LABEL):  # A file shows only the outer space's attributes.
            setattr(masked[agent], LABEL, getattr(observations, LABEL))
    return masked
