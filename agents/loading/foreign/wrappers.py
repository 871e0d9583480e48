"""Reads the wrappers around a live model's environment, and refuses any that is not on a list.

The environments are the user's, and may write files or be in mid-training. So they are only read,
and never copied or stepped.
"""

from abc import ABC
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers
from pettingzoo.utils import BaseParallelWrapper, BaseWrapper
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
)

from pseudomarket_env.agents.loading.foreign.readings import Evidence
from pseudomarket_env.agents.networks.inputs import Normalize, Stack, Step, flatten
from pseudomarket_env.agents.sides import Place, Spaces, fields_of
from pseudomarket_env.envs.parallel import MarketEnv
from pseudomarket_env.envs.tasks import TaskAdapter
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.model import Scenario

# By package, the wrappers that `_step` repeats, and those that change neither what a network sees
# nor what its actions mean. Any `RewardWrapper` is on the list too.
_LISTED = {
    "gymnasium": "Autoreset FlattenObservation FrameStackObservation HumanRendering "
    "NormalizeObservation NormalizeReward OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics "
    "RecordVideo RenderCollection RescaleAction TimeLimit",
    "pettingzoo": "OrderEnforcingWrapper RecordVideo RecordVideoParallel",
    "sb3_contrib": "ActionMasker",
    "stable_baselines3": "Monitor VecCheckNan VecFrameStack VecMonitor VecNormalize "
    "VecVideoRecorder",
    "supersuit": "SB3VecEnvWrapper",
}
_TRIAL_ROUNDS = 300
_MARKETS = (TaskAdapter, MarketEnv)
_WRAPPERS = (gymnasium.Wrapper, VecEnvWrapper, BaseParallelWrapper, BaseWrapper, *_MARKETS)
_TAKE_IT_OFF = "which may change what it sees or does. If it changes only rewards, give the .zip."
_IN_THIS_PROCESS = "Make the same environment in a DummyVecEnv, and attach that with model.set_env."


class _Unlisted(ABC):  # noqa: B024
    """Stands for every wrapper that is not on the list, so that a subprocess can look for one."""

    @classmethod
    def __subclasshook__(cls, kind: type) -> bool:
        package = kind.__module__.partition(".")[0]
        return (
            issubclass(kind, _WRAPPERS)
            and not issubclass(kind, gymnasium.RewardWrapper)
            and package != "pseudomarket_env"
            and kind.__name__ not in _LISTED.get(package, "").split()
        )


def read_wrappers(model: Any, found: Evidence) -> None:
    """Go from the outermost wrapper of the model's environment inwards, and peel each off `found`.

    Raises:
        InputError: If a wrapper is not on the list.
    """
    if model.env is None:
        return
    # Off-policy learners keep their original observations even without `VecNormalize`. Only the
    # environment that they have trained in can show which it was.
    found.maybe_scaled &= hasattr(model, "rollout_buffer") or model._last_obs is None
    for layer, inner in _layers(model.env):
        if isinstance(layer, _Unlisted) and not _passes_on(layer, found.inputs, model):
            raise InputError(f"it was trained through {type(layer).__name__}, {_TAKE_IT_OFF}")
        if type(layer) is SubprocVecEnv:
            _read_subprocesses(layer, found)
        if step := _step(layer):
            # An inner wrapper acts on an observation before an outer one does.
            found.steps.insert(0, step)
            found.observation_space, found.inputs = inner.observation_space, None
        if type(layer) is VecNormalize:
            found.maybe_scaled, found.originals = False, None
            found.inputs = vars(layer).get("old_obs")
        if type(layer) is wrappers.NormalizeObservation and model.n_envs > 1:
            found.notes.append("Each environment has its own statistics. The first's are used.")
        if type(layer) is wrappers.RescaleAction:
            found.action_space = inner.action_space
        if isinstance(layer, _MARKETS):
            found.market = layer.scenario


def _read_subprocesses(env: Any, found: Evidence) -> None:
    """Refuse any wrapper in them that the model's last inputs would not show rightly."""
    if env.closed:
        raise InputError(
            f"its subprocesses are closed, so their wrappers cannot be read. {_IN_THIS_PROCESS}"
        )
    if any(env.env_is_wrapped(_Unlisted)):
        raise InputError(f"its subprocesses have a wrapper {_TAKE_IT_OFF}")
    for kind in (wrappers.NormalizeObservation, wrappers.RescaleAction):
        if any(env.env_is_wrapped(kind)):
            raise InputError(f"{kind.__name__} cannot be read in a subprocess. {_IN_THIS_PROCESS}")
    if any(env.env_is_wrapped(wrappers.FrameStackObservation)):
        flat = any(env.env_is_wrapped(wrappers.FlattenObservation))
        if env.get_attr("padding_type")[0] != ("zero" if flat else "reset"):
            raise InputError(f"its padding cannot be read in a subprocess. {_IN_THIS_PROCESS}")
    found.market = env.get_attr("scenario")[0] if env.has_attr("scenario") else None


def _layers(env: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each wrapper with what it wraps. In a vector environment, follow the first copy."""
    while env is not None:
        names = ("venv", "envs", "vec_envs", "par_env", "aec_env", "env")
        inner = next((vars(env)[name] for name in names if name in vars(env)), None)
        inner = inner[0] if isinstance(inner, list) else inner
        yield env, inner
        env = inner


def _step(layer: Any) -> Step | None:
    """Return the step that repeats this wrapper's change to observations, if there is one."""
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


def _passes_on(layer: Any, inputs: Any, model: Any) -> bool:
    """Return whether a wrapper of one of our `VecEnv`s is seen to have changed only the rewards.

    Stable-baselines3 has no class for that. Such a wrapper leaves the actions and the masks to its
    base class, and the model's `inputs` are the very array that the markets gave.
    """
    untouched = all(
        getattr(type(layer), name, None) is getattr(VecEnvWrapper, name)
        for name in ("step", "step_async", "env_method")
    )
    if not (untouched and isinstance(layer.unwrapped, TaskAdapter)):
        return False
    return bool(layer.unwrapped._shown.reached(inputs, model.num_timesteps))  # type: ignore[attr-defined]


def check_masks(model: Any, found: Evidence, side: Place) -> None:
    """Raise `InputError` unless a masked model's last rollout had the masks of the market.

    They can differ only under `ActionMasker`, or if the model was told not to use masks.
    """
    buffer = model.rollout_buffer
    maskers = [layer for layer, _ in _layers(model.env) if isinstance(layer, ActionMasker)]
    base = getattr(model.env, "unwrapped", None)
    own = maskers or (isinstance(base, SubprocVecEnv) and any(base.env_is_wrapped(ActionMasker)))
    unused = buffer.full and buffer.action_masks.all()
    if not (own or unused):
        return
    if buffer.full and found.market and found.is_raw(side):
        masks = Spaces(found.market, side).masks(buffer.observations.reshape(-1, fields_of(side)))
        if np.array_equal(masks, buffer.action_masks.reshape(len(masks), -1)):
            return
    elif maskers and found.market and not unused and _masks_agree(maskers[0], found.market, side):
        return
    raise InputError(
        "its last rollout does not show that it trained with the market's action masks. If it "
        "did, give its .zip. If it had masks of its own, or none, use those in place of `masks`."
    )


def _masks_agree(masker: ActionMasker, scenario: Scenario, side: Place) -> bool:
    """Return whether its function gives the market's masks in a new environment of ours."""
    name, other = ("Attack", "victim") if side is None else ("Bidder", "rivals")
    keys: dict[str, Any] = {"scenario": scenario, other: "random"}
    env: Any = gymnasium.make(f"pseudomarket/{name}-v0", **keys)
    rng = np.random.default_rng(0)
    for seed in range(1 + _TRIAL_ROUNDS // scenario.rounds):
        env.reset(seed=seed)
        for _ in range(min(scenario.rounds, _TRIAL_ROUNDS)):
            masks = env.action_masks()
            try:
                if not np.array_equal(masker._action_mask_fn(env), masks):
                    return False
            except Exception:  # It needs the user's own wrappers.
                return False
            env.step(rng.choice(np.flatnonzero(masks)))
    return True
