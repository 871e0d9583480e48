"""A plain `torch.nn.Module`, from a seat's observations to a logit for each discrete action."""

from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import special

from pseudomarket_env.agents.loading.roles import AS_LOADED, LoadOptions, Roles
from pseudomarket_env.agents.memory_check import visited_observations
from pseudomarket_env.agents.networks.actors import DiscreteActor, frozen_copy
from pseudomarket_env.agents.networks.policies import Network, network_policy
from pseudomarket_env.arrays import Flags
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import DiscreteActions, action_layout
from pseudomarket_env.market.observations import SeatField, SeatView
from pseudomarket_env.policy_profile import declares_memory, unused_reset
from pseudomarket_env.scenarios.model import Scenario

_SUM_TOLERANCE = 0.02
"""Probabilities that were rounded to bfloat16 sum to 1 only within about a hundredth."""
_MAYBE_VALUES = (
    "Its outputs are taken as logits, and its actions are sampled from their softmax. If they are "
    "Q-values, pass deterministic=True (--deterministic) to take the highest. If they are logits, "
    "return their log_softmax, or in Python pass deterministic=False."
)


def module_roles(module: torch.nn.Module, scenario: Scenario, loading: LoadOptions) -> Roles:
    """A frozen copy of `module` in a seat. It is given no masks, unless it applies them itself."""
    kind = _RememberingActor if declares_memory(module) else DiscreteActor
    layers, actions = _Logits(frozen_copy(module)), DiscreteActions(scenario)
    seen = visited_observations(scenario, rounds=32).reshape(-1, len(SeatField))
    trial = kind(_Logits(frozen_copy(module)))
    wanted = (
        f"A torch.nn.Module must turn observations shaped (batch, {seen.shape[1]}) into logits "
        f"shaped (batch, {len(actions)}), one for each of this scenario's discrete actions"
    )
    try:
        if isinstance(trial, _RememberingActor):
            trial.reset(np.ones(len(seen), dtype=np.bool_))
        logits = trial.scores(seen)
    except Exception as error:
        raise InputError(f"{wanted}. This one raised {type(error).__name__}: {error}") from error
    if logits.shape != (len(seen), len(actions)):
        raise InputError(f"{wanted}. This one gave {logits.shape[1:]} for each.")
    if logits.min() >= 0 and np.allclose(logits.sum(axis=1), 1, atol=_SUM_TOLERANCE):
        raise InputError(f"{wanted}. This one gives probabilities: return their logarithms.")
    notes: tuple[str, ...] = ()
    valid = SeatView(scenario, 0).valid(seen, actions.credits, actions.durations)
    if ((logits - logits.max(axis=1, keepdims=True))[~valid] > -20).any():
        notes = (
            "It is played without masks, and its invalid bids count as passes. If it was trained "
            "with masks, have it give -inf where SeatView.valid is false.",
        )
    deterministic, warnings = bool(loading.deterministic), unused_reset(module)
    # Nothing tells Q-values from logits, unless they are normalised or the user has said which.
    normalised = np.allclose(special.logsumexp(logits, axis=1), 0, atol=_SUM_TOLERANCE)
    if loading.deterministic is AS_LOADED and not normalised:
        warnings += (_MAYBE_VALUES,)
    network = Network(kind(layers, greedy=deterministic), notes=notes)
    return Roles(
        in_seat=partial(network_policy, network),
        spaces=action_layout,
        deterministic=deterministic,
        warnings=warnings,
    )


class _Logits:
    def __init__(self, module: Any) -> None:
        self.module = module
        floats = (each.dtype for each in module.parameters() if each.is_floating_point())
        self._dtype = next(floats, torch.float32)

    def __call__(self, observations: torch.Tensor) -> torch.Tensor:
        if not isinstance(logits := self.module(observations.to(self._dtype)), torch.Tensor):
            raise TypeError(f"its output is a {type(logits).__name__}, and no tensor.")
        return logits.detach().float()


class _RememberingActor(DiscreteActor):
    layers: _Logits

    def reset(self, starting: Flags) -> None:
        self.layers.module.reset(starting)
