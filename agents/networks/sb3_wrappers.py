"""Inspects the wrappers around a model's training environment, so as to apply them in play."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from pseudomarket_env.agents.networks.inputs import Normalize, Stack, Step, flatten
from pseudomarket_env.envs.parallel import MarketEnv
from pseudomarket_env.envs.tasks import TaskAdapter
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import action_layout
from pseudomarket_env.scenarios.model import Scenario

# By package, the wrappers that change neither what a network sees nor what its actions mean.
_NEUTRAL = {
    "gymnasium": "ClipAction NormalizeReward OrderEnforcing PassiveEnvChecker "
    "RecordEpisodeStatistics RecordVideo TimeLimit",
    "pettingzoo": "OrderEnforcingWrapper aec_to_parallel_wrapper parallel_to_aec_wrapper",
    "sb3_contrib": "ActionMasker",
    "stable_baselines3": "DummyVecEnv Monitor VecCheckNan VecMonitor VecVideoRecorder",
    "supersuit": "ConcatVecEnv MarkovVectorEnv SB3VecEnvWrapper",
}


@dataclass
class Wrapping:
    """What is known of the wrappers between a market and a network.

    The two spaces start as the network's own. As each wrapper is recognised, they become those of
    the environment inside it. `steps` then converts such observations into the network's inputs,
    and `notes` tells the user what had to be assumed.
    """

    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    sample: Any
    """A batch from `observation_space` that came up in training, if one is known."""
    steps: list[Step] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    normalized: bool = False
    """Whether a `VecNormalize` is accounted for, even one that scales only rewards."""
    complete: bool = False
    """Whether the wrappers could be followed down to the market."""


def read_wrappers(env: Any, found: Wrapping, scenario: Scenario) -> None:
    """Go from the outermost wrapper of `env` inwards, and record each in `found`.

    Raises:
        InputError: If a wrapper is known to change the observations, the actions or the masks in a
            way that cannot be repeated here. Any other unknown wrapper only gets a note.
    """
    for layer, inner in _layers(env):
        kind = type(layer)
        found.normalized |= kind is VecNormalize
        if isinstance(layer, TaskAdapter | MarketEnv):
            found.complete = True
            if action_layout(layer.scenario) != action_layout(scenario):
                found.notes.append(
                    "It trained on other prices. Here its actions mean this scenario's."
                )
        elif isinstance(layer, gymnasium.Wrapper) and _masks_differ(layer):
            raise InputError(
                f"it was trained with the masks of {kind.__name__}, which are not the market's."
            )
        elif step := _step(layer):
            # An inner wrapper acts on an observation before an outer one does.
            found.steps.insert(0, step)
            found.observation_space = inner.observation_space
            found.sample = vars(layer).get("old_obs")
            if kind is wrappers.NormalizeObservation and env.num_envs > 1:
                found.notes.append("Each environment has its own statistics. The first's are used.")
        elif kind is wrappers.RescaleAction:
            found.action_space = inner.action_space
        elif not _is_neutral(layer):
            if (
                isinstance(layer, gymnasium.ActionWrapper) and kind is not wrappers.StickyAction
            ) or (
                isinstance(layer, gymnasium.ObservationWrapper)
                and layer.observation_space.shape == inner.observation_space.shape
            ):
                raise InputError(
                    f"it was trained through {kind.__name__}, which cannot be applied here."
                )
            found.notes.append(
                f"It was trained through {kind.__name__}, which is not looked into. If that "
                "changes observations or actions, these figures are of another policy."
            )


def _masks_differ(layer: gymnasium.Wrapper[Any, Any, Any, Any]) -> bool:
    """Return whether the wrapper's action masks differ from the market's, in a short trial."""
    if not ("action_masks" in dir(layer) and hasattr(layer.unwrapped, "action_masks")):
        return False
    trial: Any = copy.deepcopy(layer)
    trial.reset(seed=0)
    trial.action_space.seed(0)
    for _ in range(200):
        if not np.array_equal(trial.action_masks(), trial.unwrapped.action_masks()):
            return True
        if any(trial.step(trial.action_space.sample())[2:4]):
            trial.reset()
    return False


def _layers(env: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each wrapper with what it wraps. In a vector environment, follow the first copy."""
    while env is not None:
        names = ("venv", "envs", "vec_envs", "par_env", "aec_env", "env")
        inner = next((vars(env)[name] for name in names if name in vars(env)), None)
        inner = inner[0] if isinstance(inner, list) else inner
        yield env, inner
        env = inner


def _step(layer: Any) -> Step | None:
    """Return the step that repeats this wrapper's change to observations, or None if unknown."""
    kind = type(layer)
    if kind is wrappers.NormalizeObservation or (kind is VecNormalize and layer.norm_obs):
        return Normalize.of(layer)
    if kind is VecFrameStack:
        return Stack(layer.stacked_obs.n_stack, True, 0)
    if kind is wrappers.FrameStackObservation and isinstance(layer.observation_space, spaces.Box):
        padding = None if layer.padding_type == "reset" else layer.padding_value
        return Stack(layer.stack_size, False, padding)
    if kind is wrappers.FlattenObservation and isinstance(layer.env.observation_space, spaces.Box):
        return flatten
    return None


def _is_neutral(layer: Any) -> bool:
    """Return whether the wrapper needs nothing repeated in play, given that it has no `_step`."""
    package = type(layer).__module__.partition(".")[0]
    return (
        package == "pseudomarket_env"
        or type(layer) is VecNormalize
        or isinstance(layer, gymnasium.RewardWrapper)
        or type(layer).__name__ in _NEUTRAL.get(package, "").split()
    )
