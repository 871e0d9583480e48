"""Loads a stable-baselines3 model, policy or .zip, with the wrappers that it was trained under.

A network plays the policy that it learned only if its observations are scaled and stacked as in
training. The wrappers of a model in memory can be inspected. Those of a file cannot, so they are
inferred from the model's spaces and its last training inputs. If those show a wrapper that cannot
be rebuilt, the model is refused. If they leave doubt, it gets a note that says what was assumed.
"""

from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy

from pseudomarket_env.agents.loading.foreign.network_spaces import looks_raw, network_roles
from pseudomarket_env.agents.loading.roles import LoadOptions, Roles
from pseudomarket_env.agents.networks.actors import frozen_copy
from pseudomarket_env.agents.networks.inputs import Normalize, as_parts
from pseudomarket_env.agents.networks.sb3_actors import model_actor, sb3_actor
from pseudomarket_env.agents.networks.sb3_archive import TRUST, read_archive
from pseudomarket_env.agents.networks.sb3_statistics import (
    find_statistics,
    read_statistics,
    statistics_name,
    zoo_settings,
)
from pseudomarket_env.agents.networks.sb3_wrappers import Wrapping, read_wrappers
from pseudomarket_env.agents.sides import fields_of
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.model import Scenario

_DRIFT = 0.1
"""How far outside its range an observation may land when its normalisation is undone.

Running statistics may have gone on changing after the observation was scaled.
"""
_MASKS = "It is given the market's action masks. Nothing shows whether it trained with those."
_UNSEEN = "Nothing shows whether its observations were normalised in training. Here they are not."


def model_roles(model: Any, scenario: Scenario, loading: LoadOptions) -> Roles:
    """Return the roles of a model in memory, or of its `policy` given alone."""
    if isinstance(model, BasePolicy):
        actor = sb3_actor(frozen_copy(model), 0.0, bool(loading.deterministic))
        found = Wrapping(model.observation_space, model.action_space, None, notes=[_UNSEEN])
        return network_roles(actor, model, found, scenario, loading)
    if not isinstance(policy := getattr(model, "policy", model), BasePolicy):
        raise InputError(f"{type(policy).__name__} is no policy of stable-baselines3.")
    found = Wrapping(policy.observation_space, policy.action_space, model._last_obs)
    read_wrappers(model.env, found, scenario)
    actor = model_actor(model, bool(loading.deterministic))
    masks = getattr(getattr(model, "rollout_buffer", None), "action_masks", None)
    # The note is left out only if the wrappers were followed down to the market, and the model is
    # untrained or its last rollout had some action masked.
    if actor.masked and not (found.complete and (model.num_timesteps == 0 or not np.all(masks))):
        found.notes.append(_MASKS)
    originals = None if found.normalized else model._last_original_obs
    if _was_scaled(found, policy, originals, model.num_timesteps, seen=bool(found.steps)):
        raise InputError(
            "it was trained with scaling that its environment does not show. Attach "
            "the one with the statistics, as in model.set_env(VecNormalize.load(path, env))."
        )
    return network_roles(actor, policy, found, scenario, loading)


def archive_roles(path: Path, scenario: Scenario, loading: LoadOptions) -> Roles:
    """Return the roles of the model in a .zip, with its `VecNormalize` statistics if needed."""
    saved = read_archive(path, loading.trust)
    policy = saved.policy
    found = Wrapping(policy.observation_space, policy.action_space, saved.last_inputs)
    scaling = None
    if _was_scaled(found, policy, saved.last_originals, saved.steps, seen=False):
        scaling = _scaling(path, found, loading.trust)
    zoo = zoo_settings(path.parent)
    if zoo and b"env_wrapper" in (zoo / "config.yml").read_bytes():
        found.notes.append(f"The wrappers that {zoo / 'config.yml'} lists are not looked into.")
    actor = sb3_actor(policy, saved.exploration, bool(loading.deterministic))
    if actor.masked:
        found.notes.append(_MASKS)
    return network_roles(actor, policy, found, scenario, loading, scaling)


def _was_scaled(found: Wrapping, policy: Any, originals: Any, steps: int, seen: bool) -> bool:
    """Return whether the observations were normalised by a wrapper that `found` does not have.

    `originals` are the model's last observations from before `VecNormalize`, `steps` is how long it
    trained, and `seen` says whether any wrapper that changes observations was found. If the answer
    cannot be known, a note is added to `found`.
    """
    # Off-policy learners keep original observations even without `VecNormalize`. So those are
    # evidence only for an on-policy learner, whose policy has a `value_net`.
    under_vec_normalize = originals is not None and hasattr(policy, "value_net")
    if found.sample is None:
        if steps and not (seen or under_vec_normalize):
            found.notes.append(_UNSEEN)
        return under_vec_normalize
    if not looks_raw(found.sample, originals):
        return True
    if under_vec_normalize:
        found.notes.append(
            "It was trained under VecNormalize, and its last inputs show that only the rewards "
            "were scaled."
        )
    return False


def _scaling(archive: Path, found: Wrapping, trust: bool) -> Normalize | None:
    """Return the normalisation in the statistics beside `archive`, or None if it has none.

    Raises:
        InputError: If the statistics are missing, are not trusted, or do not match the model's last
            training inputs.
    """
    if (path := find_statistics(archive)) is None or _is_unbounded(found.observation_space):
        raise InputError(
            "it was trained on normalised or rescaled observations, and the file does not say how. "
            f"For VecNormalize, save its statistics as {statistics_name(archive)} and pass "
            "--trust. For Gymnasium's NormalizeObservation, give the model itself in Python, "
            "with the environment that it trained in."
        )
    if not trust:
        raise InputError(f"its VecNormalize statistics, {path}, must be unpickled. {TRUST}")
    if not (wrapper := read_statistics(path)).norm_obs and found.sample is None:
        return None
    scaling = Normalize.of(wrapper) if wrapper.norm_obs else None
    if scaling is None or (found.sample and not _explains(scaling, found.sample)):
        raise InputError(
            f"the statistics in {path} are not those of its last training step. Save its own as "
            f"{statistics_name(archive)}."
        )
    doubt = "" if "_vecnormalize" in path.name else " Nothing proves that those were saved with it."
    found.notes.append(f"Its observations are normalised with the statistics in {path}.{doubt}")
    return scaling


def _is_unbounded(space: spaces.Space[Any]) -> bool:
    """Return whether the space has no bounds, as under Gymnasium's `NormalizeObservation`.

    `VecNormalize` leaves the space as it is, so this tells the two wrappers apart.
    """
    return isinstance(space, spaces.Box) and not space.is_bounded()


def _explains(scaling: Normalize, sample: Any) -> bool:
    """Return whether undoing `scaling` brings `sample` back into an observation's range."""
    for key, part in as_parts(sample).items():
        mean, deviation = scaling.scales.get(key, (np.zeros(1), np.ones(1)))
        if part[0].size % mean.size:
            return False
        frames = part.reshape(-1, mean.size)
        # Clipped entries cannot be undone, and frames of zeros are only a stack's padding.
        unclipped = (np.abs(frames) < scaling.clip) & frames.any(axis=1, keepdims=True)
        raw = (frames * deviation.ravel() + mean.ravel())[unclipped]
        attackers = mean.size % fields_of(None) == 0 and mean.size % fields_of(0) != 0
        low = -1 if attackers else 0
        if ((raw < low - _DRIFT) | (raw > 1 + _DRIFT)).any():
            return False
    return True
