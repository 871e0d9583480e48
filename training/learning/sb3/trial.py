"""Tries the user's callback and network on a tiny model, before any folder or training."""

import io
import warnings
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common.vec_env import DummyVecEnv

from pseudomarket_env.agents.networks.actors import frozen_copy
from pseudomarket_env.agents.networks.sb3_archive import read_archive
from pseudomarket_env.errors import InputError
from pseudomarket_env.global_generators import borrowed_globals
from pseudomarket_env.training.learning.customising import Customised
from pseudomarket_env.training.learning.sb3.algorithms import NOT_SAVED, build_model
from pseudomarket_env.training.learning.sb3.callbacks import UsersCallback
from pseudomarket_env.training.learning.sb3.generators import Generators
from pseudomarket_env.training.learning.settings import Hyperparameters


class _Spaces(gymnasium.Env[Any, Any]):
    """An environment that has only spaces, which is enough to build a model."""

    def __init__(self, fields: int) -> None:
        self.observation_space = gymnasium.spaces.Box(-1, 1, (fields,))
        self.action_space = gymnasium.spaces.Discrete(2)


def try_out(custom: Customised, settings: Hyperparameters, fields: int, storing: bool) -> None:
    """Raise `InputError` unless a model can be built with `custom`, and if `storing` reloaded."""
    # The constructor refuses anything that is not a callback.
    UsersCallback(custom.callback or [])
    if not custom.policy_kwargs:
        return
    try:
        with warnings.catch_warnings(action="ignore"), borrowed_globals():
            env = DummyVecEnv([lambda: _Spaces(fields)])
            model = build_model(env, settings, Generators(), custom)
            frozen_copy(model.policy).predict(np.zeros((2, fields), np.float32))
    except Exception as error:
        raise InputError(
            f"policy_kwargs: stable-baselines3 raised {type(error).__name__} when it made and "
            f"tried the network: {error}"
        ) from error
    if storing and not _reopens(model):
        raise InputError(
            "policy_kwargs: this network cannot be stored in a run folder, which must open without "
            "running any code. That rules out classes of your own, and activations other than "
            "torch's usual ones. Leave out `out`, and use the result's `policy`."
        )


def _reopens(model: Any) -> bool:
    """Return whether the model's .zip and checkpoint can be read without unpickling objects."""
    archive: Any = io.BytesIO()
    try:
        model.save(archive, NOT_SAVED)
        read_archive(archive, trust=False)
        torch.save(model.policy.optimizer.state_dict(), state := io.BytesIO())
        torch.load(io.BytesIO(state.getvalue()), weights_only=True)
    except Exception:
        return False
    return True
