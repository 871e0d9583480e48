"""Actors for stable-baselines3 and sb3-contrib policies.

If a policy has discrete actions and the libraries' own `predict`, it is played from its logits or
its greedy action. That is faster, and gives the action probabilities that exact figures need. Any
other policy is played by calling its `predict`.
"""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy

from pseudomarket_env.agents.networks.actors import Actor, DiscreteActor, frozen_copy, one_thread
from pseudomarket_env.agents.networks.torch_generators import DrawingFrom
from pseudomarket_env.arrays import Flags
from pseudomarket_env.global_generators import borrowed_globals
from pseudomarket_env.policy_profile import has_replaced_method, is_written_in

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")
_UNUSED = ("env", "rollout_buffer", "replay_buffer", "_logger", "_vec_normalize_env")
"""The attributes of a model that only training needs, which are dropped from its copy."""


def sb3_actor(policy: Any, exploration: float, deterministic: bool) -> Actor:
    """Return the actor of a policy that nothing trains any more. `exploration` is DQN's epsilon."""
    policy.set_training_mode(False)
    masked = isinstance(policy, MaskableActorCriticPolicy)
    usual = all(
        is_written_in(getattr(policy, name), _LIBRARIES) for name in ("predict", "_predict")
    )
    discrete = isinstance(policy.action_space, spaces.Discrete)
    if usual and discrete and isinstance(policy, RecurrentActorCriticPolicy):
        if _is_librarys(policy) and _is_librarys(policy.action_dist):
            return _LstmActor(_LstmLogits(policy), greedy=deterministic)
    elif usual and discrete:
        if hasattr(policy, "get_distribution"):
            return DiscreteActor(_Logits(policy), masked, greedy=deterministic)
        return DiscreteActor(_Choice(policy), False, True, 0.0 if deterministic else exploration)
    return _predicting(policy, policy, deterministic)


def model_actor(model: Any) -> Callable[[bool], Actor]:
    """Copy the model's policy, and return a function from `deterministic` to its actor."""
    policy = frozen_copy(model.policy)
    if is_written_in(model.predict, _LIBRARIES):
        return partial(sb3_actor, policy, getattr(model, "exploration_rate", 0.0))
    # The model has a `predict` of the user's own, so a copy of the model itself has to play.
    shell = copy.copy(model)
    vars(shell).update(dict.fromkeys(_UNUSED), policy=policy)
    return partial(_predicting, shell, policy)


def _is_librarys(thing: Any) -> bool:
    """Return whether the object is of one of the libraries' classes, with no method replaced."""
    own_class = type(thing).__module__.startswith(_LIBRARIES)
    return own_class and not has_replaced_method(thing, _LIBRARIES)


def _seeding(predictor: Any) -> Callable[[int], AbstractContextManager[Any]]:
    """Return a function from a seed to a context in which `predictor` samples repeatably.

    The libraries' own policies draw only from torch. A user's may draw from any global generator.
    """
    own = isinstance(predictor, BasePolicy) and _is_librarys(predictor)
    return _seeded_torch if own else borrowed_globals


def _seeded_torch(seed: int) -> AbstractContextManager[Any]:
    return DrawingFrom(torch.Generator().manual_seed(seed))


def _predicting(predictor: Any, policy: Any, deterministic: bool) -> Actor:
    """Return an actor that calls `predict`. A trial call shows whether it is recurrent."""
    (space := copy.deepcopy(policy.observation_space)).seed(0)
    with _seeding(predictor)(0):
        _, state = predictor.predict(space.sample())
    return (_Predictor if state is None else _Recurrent)(predictor, policy, deterministic)


class _Logits:
    """Computes the action logits of an actor-critic policy."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._is_usual = _is_librarys(policy) and _is_librarys(policy.action_dist)

    def __call__(self, inputs: Any) -> torch.Tensor:
        policy = self._policy
        if self._is_usual:
            # The same logits, without the cost of building a distribution around them.
            features = BasePolicy.extract_features(policy, inputs, policy.pi_features_extractor)
            logits: torch.Tensor = policy.action_net(policy.mlp_extractor.forward_actor(features))
        else:
            logits = policy.get_distribution(inputs).distribution.logits
        return logits


class _LstmLogits:
    """Computes the logits of sb3-contrib's LSTM policy, at a third of the cost of its `predict`."""

    def __init__(self, policy: Any) -> None:
        self._policy = policy
        self._state = torch.zeros(0, 0, 0, 0)
        """By (hidden or cell, layer, row, unit)."""

    def reset(self, starting: Flags) -> None:
        lstm = self._policy.lstm_actor
        if self._state.shape[2] != len(starting):
            self._state = torch.zeros(2, lstm.num_layers, len(starting), lstm.hidden_size)
        self._state[:, :, torch.tensor(starting)] = 0

    def __call__(self, inputs: Any) -> torch.Tensor:
        policy = self._policy
        features = BasePolicy.extract_features(policy, inputs, policy.pi_features_extractor)
        output, state = policy.lstm_actor(features[None], tuple(self._state))
        self._state = torch.stack(state)
        logits: torch.Tensor = policy.action_net(policy.mlp_extractor.forward_actor(output[0]))
        return logits


@dataclass(frozen=True)
class _LstmActor(DiscreteActor):
    layers: _LstmLogits

    def reset(self, starting: Flags) -> None:
        self.layers.reset(starting)


@dataclass(frozen=True)
class _Choice:
    """Gives one-hot scores for the greedy action of a policy with no distribution, as in DQN."""

    policy: Any

    def __call__(self, inputs: Any) -> torch.Tensor:
        actions = self.policy._predict(inputs, deterministic=True)
        return torch.nn.functional.one_hot(actions, int(self.policy.action_space.n)).float()


class _Predictor:
    """An actor that calls the `predict` of a policy or a model, with its sampling seeded."""

    def __init__(self, predictor: Any, policy: Any, deterministic: bool) -> None:
        self._predictor, self._policy, self._deterministic = predictor, policy, deterministic
        self.masked = isinstance(policy, MaskableActorCriticPolicy)
        self._seeded = _seeding(predictor)
        self.users_code = self._seeded is borrowed_globals
        self._state: Any = None
        self._starting: Flags | None = None

    def choose(self, inputs: Any, masks: Flags | None, rng: np.random.Generator) -> NDArray[Any]:
        masking = {} if masks is None else {"action_masks": masks}
        with one_thread(), torch.no_grad(), self._seeded(int(rng.integers(2**32))):
            if getattr(getattr(self._policy, "actor", self._policy), "use_sde", False):
                # Only the training loop redraws state-dependent noise. Without this, one draw would
                # serve every episode.
                rows = next(iter(inputs.values())) if isinstance(inputs, dict) else inputs
                self._policy.reset_noise(len(rows))
            actions, self._state = self._predictor.predict(
                inputs, self._state, self._starting, deterministic=self._deterministic, **masking
            )
        if self._starting is not None:
            self._starting = np.zeros_like(self._starting)
        return np.asarray(actions)


class _Recurrent(_Predictor):
    """A `_Predictor` whose `predict` carries a hidden state from one round to the next."""

    def reset(self, starting: Flags) -> None:
        if self._starting is None or len(starting) != len(self._starting) or starting.all():
            self._state, self._starting = None, np.ones_like(starting)
        self._starting = self._starting | starting
