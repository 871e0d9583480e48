"""Loads a plain `torch.nn.Module` that maps observations to a logit for each discrete action."""

from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import special

from pseudomarket_env.agents.loading.roles import AS_LOADED, LoadOptions, Roles, side_roles
from pseudomarket_env.agents.memory_check import visited_observations
from pseudomarket_env.agents.networks.actors import DiscreteActor, frozen_copy
from pseudomarket_env.agents.networks.policies import Network, network_policy
from pseudomarket_env.agents.sides import SIDES, Place, Spaces, fields_of
from pseudomarket_env.arrays import Flags, Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.policy_profile import declares_memory, unused_reset
from pseudomarket_env.scenarios.model import Scenario

_SUM_TOLERANCE = 0.02
"""Probabilities that were rounded to bfloat16 sum to 1 only within about a hundredth."""
_GIVE_MASKS = "play it through from_actions, with a function that takes `masks`"
_MAYBE_VALUES = (
    "Its outputs are taken as logits, and its actions are sampled from their softmax. If they are "
    "Q-values, pass deterministic=True (--deterministic) to take the highest. If they are logits, "
    "return their log_softmax, or in Python pass deterministic=False."
)


def module_roles(module: torch.nn.Module, scenario: Scenario, loading: LoadOptions) -> Roles:
    """Return the roles of a frozen copy of `module`, on the side whose spaces it has.

    The module is given no action masks. If it was trained with them, it must apply them itself.

    Raises:
        InputError: If it fits no side's spaces, or gives probabilities instead of logits.
    """
    kind = _RememberingActor if declares_memory(module) else DiscreteActor
    layers = _Logits(frozen_copy(module))
    side, seen, logits = _side_of(module, kind, scenario)
    if logits.min() >= 0 and np.allclose(logits.sum(axis=1), 1, atol=_SUM_TOLERANCE):
        raise InputError(
            "A torch.nn.Module must give logits. This one gives probabilities: return their "
            "logarithms."
        )
    notes: tuple[str, ...] = ()
    valid = Spaces(scenario, side).masks(seen)
    # An invalid action that is within 20 of the top logit shows that the module does not mask.
    if ((logits - logits.max(axis=1, keepdims=True))[~valid] > -20).any():
        mend = "have it give -inf where SeatView.valid is false" if side == 0 else _GIVE_MASKS
        notes = (
            "It is played without masks, and its invalid bids count as passes. If it was trained "
            f"with masks, {mend}.",
        )
    deterministic, warnings = bool(loading.deterministic), unused_reset(module)
    # Q-values look just like logits, and sampling from them would play another policy. So there is
    # a warning, unless the outputs are log-probabilities or the user has chosen.
    normalised = np.allclose(special.logsumexp(logits, axis=1), 0, atol=_SUM_TOLERANCE)
    if loading.deterministic is AS_LOADED and not normalised:
        warnings += (_MAYBE_VALUES,)
    network = Network(kind(layers, greedy=deterministic), notes=notes)
    make = partial(network_policy, network)
    return side_roles(side, make, deterministic=deterministic, warnings=warnings)


def _side_of(
    module: torch.nn.Module, kind: type[DiscreteActor], scenario: Scenario
) -> tuple[Place, Observations, Observations]:
    """Try the module on each side's observations, until it gives one logit for each action.

    Returns:
        That side, the observations that were tried, and the module's logits for them.
    """
    wanted, failures, misfit = [], [], None
    for side, name in SIDES.items() if len(scenario.seats) > 1 else [(0, SIDES[0])]:
        try:
            actions = len(Spaces(scenario, side).menu)
        except InputError:  # The attacker has a lower limit on the number of prices.
            if side == 0:
                raise
            continue
        seen = visited_observations(scenario, 32, side).reshape(-1, fields_of(side))
        wanted.append(f"(batch, {seen.shape[1]}) into (batch, {actions}) for {name}")
        trial = kind(_Logits(frozen_copy(module)))
        try:
            if isinstance(trial, _RememberingActor):
                trial.reset(np.ones(len(seen), dtype=np.bool_))
            logits = trial.scores(seen)
        except Exception as error:
            failures.append(error)
            continue
        if logits.shape == (len(seen), actions):
            return side, seen, logits
        misfit = misfit or f"gave {logits.shape[1:]} for each observation of {name}."
    # An output that is not a tensor shows that the input did fit. That error is then more useful
    # than the other sides' errors about shapes.
    cause = min(failures, key=lambda each: not isinstance(each, _NoTensorError), default=None)
    kind_of_error = "TypeError" if isinstance(cause, TypeError) else type(cause).__name__
    raised = f"raised {kind_of_error}: {str(cause).rstrip('.')}."
    raise InputError(
        "A torch.nn.Module must turn observations into logits, one for each of this scenario's "
        f"discrete actions: {', or '.join(wanted)}. This one "
        f"{misfit or raised}"
    ) from cause


class _NoTensorError(TypeError):
    """The module returned something other than a tensor, such as a tuple."""


class _Logits:
    """Calls a module in the precision of its own weights, and returns its output in float32."""

    def __init__(self, module: Any) -> None:
        self.module = module
        floats = (each.dtype for each in module.parameters() if each.is_floating_point())
        self._dtype = next(floats, torch.float32)

    def __call__(self, observations: torch.Tensor) -> torch.Tensor:
        if not isinstance(logits := self.module(observations.to(self._dtype)), torch.Tensor):
            raise _NoTensorError(f"its output is a {type(logits).__name__}, and no tensor.")
        return logits.detach().float()


class _RememberingActor(DiscreteActor):
    """The actor of a module that declares memory by having `reset(starting)`."""

    layers: _Logits

    def reset(self, starting: Flags) -> None:
        self.layers.module.reset(starting)
