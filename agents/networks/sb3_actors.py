"""Plays any stable-baselines3 policy through its own `predict`, or the logits behind that."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy

from pseudomarket_env.agents.global_generators import borrowed_globals
from pseudomarket_env.agents.networks.actors import Actor, DiscreteActor, frozen_copy, one_thread
from pseudomarket_env.agents.networks.torch_generators import DrawingFrom
from pseudomarket_env.arrays import Flags
from pseudomarket_env.policy_profile import has_replaced_method, is_written_in

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")
_UNUSED = ("env", "rollout_buffer", "replay_buffer", "_logger", "_vec_normalize_env")


def sb3_actor(policy: Any, exploration: float, deterministic: bool) -> Actor:
    """The actor of a policy that nothing trains any more. `exploration` is DQN's epsilon."""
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


def model_actor(model: Any, deterministic: bool) -> Actor:
    """The actor of a copy of a model's policy, so that further training does not change it."""
    policy = frozen_copy(model.policy)
    if is_written_in(model.predict, _LIBRARIES):
        return sb3_actor(policy, getattr(model, "exploration_rate", 0.0), deterministic)
    shell = copy.copy(model)
    vars(shell).update(dict.fromkeys(_UNUSED), policy=policy)
    return _predicting(shell, policy, deterministic)


def _is_librarys(thing: Any) -> bool:
    """Whether it is an object of one of the libraries' own classes, with no method replaced."""
    own_class = type(thing).__module__.startswith(_LIBRARIES)
    return own_class and not has_replaced_method(thing, _LIBRARIES)


def _seeding(predictor: Any) -> Callable[[int], AbstractContextManager[Any]]:
    """The libraries' own policies draw from torch alone. A user's may draw from anything."""
    own = isinstance(predictor, BasePolicy) and _is_librarys(predictor)
    return _seeded_torch if own else borrowed_globals


def _seeded_torch(seed: int) -> AbstractContextManager[Any]:
    return DrawingFrom(torch.Generator().manual_seed(seed))


def _predicting(predictor: Any, policy: Any, deterministic: bool) -> Actor:
    (space := copy.deepcopy(policy.observation_space)).seed(0)
    with _seeding(predictor)(0):
        _, state = predictor.predict(space.sample())
    return (_Predictor if state is None else _Recurrent)(predictor, policy, deterministic)


class _Logits:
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
    """The logits of sb3-contrib's own LSTM policy, at a third of the cost of its `predict`."""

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
    """Scores 1 for the one action of a policy that has no distribution."""

    policy: Any

    def __call__(self, inputs: Any) -> torch.Tensor:
        actions = self.policy._predict(inputs, deterministic=True)
        return torch.nn.functional.one_hot(actions, int(self.policy.action_space.n)).float()


class _Predictor:
    def __init__(self, predictor: Any, policy: Any, deterministic: bool) -> None:
        self._predictor, self._policy, self._deterministic = predictor, policy, deterministic
        self.masked = isinstance(policy, MaskableActorCriticPolicy)
        self._seeded = _seeding(predictor)
        self._state: Any = None
        self._starting: Flags | None = None

    def choose(self, inputs: Any, masks: Flags | None, rng: np.random.Generator) -> NDArray[Any]:
        masking = {} if masks is None else {"action_masks": masks}
        with one_thread(), torch.no_grad(), self._seeded(int(rng.integers(2**32))):
            if getattr(getattr(self._policy, "actor", self._policy), "use_sde", False):
                # Or one draw of state-dependent noise would serve every episode.
                rows = next(iter(inputs.values())) if isinstance(inputs, dict) else inputs
                self._policy.reset_noise(len(rows))
            actions, self._state = self._predictor.predict(
                inputs, self._state, self._starting, deterministic=self._deterministic, **masking
            )
        if self._starting is not None:
            self._starting = np.zeros_like(self._starting)
        return np.asarray(actions)


class _Recurrent(_Predictor):
    def reset(self, starting: Flags) -> None:
        if self._starting is None or len(starting) != len(self._starting) or starting.all():
            self._state, self._starting = None, np.ones_like(starting)
        self._starting = self._starting | starting
