"""Plays a plain `torch.nn.Module` that maps observations to a logit for each discrete action."""

import copy
from typing import Any

import numpy as np
import torch
from scipy import special

from pseudomarket_env.agents.loading.foreign.functions import (
    SUM_TOLERANCE,
    Function,
    check_not_probabilities,
)
from pseudomarket_env.agents.loading.foreign.refusals import MODULE_LINES, advising
from pseudomarket_env.agents.loading.specification import (
    AS_LOADED,
    LoadOptions,
    Roles,
    Specification,
)
from pseudomarket_env.agents.memory_check import visited_observations
from pseudomarket_env.agents.networks.actors import frozen_copy, one_thread
from pseudomarket_env.agents.sides import SIDES, Place, Spaces, fields_of
from pseudomarket_env.arrays import Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.global_generators import borrowed_globals
from pseudomarket_env.policy_profile import declares_memory
from pseudomarket_env.scenarios.model import Scenario


def module_specification(module: torch.nn.Module) -> Specification:
    """Specify a frozen copy of `module`, for the side whose spaces it has.

    The module is given no action masks. If it was trained with them, it must apply them itself.
    """
    outputs = _Outputs(frozen_copy(module))

    def in_market(scenario: Scenario, loading: LoadOptions) -> Roles:
        with advising(MODULE_LINES), borrowed_globals(0):
            side, logits = _side_of(outputs, scenario)
            check_not_probabilities(logits)
            normalised = np.allclose(special.logsumexp(logits, axis=1), 0, atol=SUM_TOLERANCE)
            if loading.deterministic is AS_LOADED and not normalised:
                raise InputError(
                    "its outputs are no log-probabilities, so they may be logits or Q-values. To "
                    "take the highest, pass deterministic=True (--deterministic). To sample from "
                    "logits, pass deterministic=False, or return their log_softmax."
                )
        function = Function(outputs, side, "logits", thread_safe=not declares_memory(outputs))
        return function.in_market(scenario, loading)

    return Specification(in_market)


def _side_of(outputs: "_Outputs", scenario: Scenario) -> tuple[Place, Observations]:
    """Return the first side for which the module gives an output for each action, and those."""
    wanted, found = [], []
    for side, name in SIDES.items() if len(scenario.seats) > 1 else [(0, SIDES[0])]:
        try:
            actions = len(Spaces(scenario, side).menu)
        except InputError:  # The attacker has a lower limit on the number of prices.
            if side == 0:
                raise
            continue
        seen = visited_observations(scenario, 32, side).reshape(-1, fields_of(side))
        wanted.append(f"(batch, {seen.shape[1]}) into (batch, {actions}) for {name}")
        trial = copy.deepcopy(outputs)
        try:
            if declares_memory(trial):
                trial.reset(np.ones(len(seen), dtype=np.bool_))
            logits = trial(seen)
        except Exception as error:
            found.append(f"raised {type(error).__name__}: {str(error).rstrip('.')}")
            continue
        if not isinstance(logits, torch.Tensor):
            found.insert(0, f"returned something that is a {type(logits).__name__}")
        elif logits.shape != (len(seen), actions):
            found.insert(0, f"gave {tuple(logits.shape[1:])} for each observation of {name}")
        else:
            return side, logits.numpy()
    raise InputError(
        "A torch.nn.Module must turn observations into logits, one for each of this scenario's "
        f"discrete actions: {', or '.join(wanted)}. This one {found[0]}."
    )


class _Outputs:
    """Calls a module in the precision of its own weights, and gives its output in float32."""

    def __init__(self, module: Any) -> None:
        self.module, self.__name__ = module, type(module).__name__
        floats = (each.dtype for each in module.parameters() if each.is_floating_point())
        self._dtype = next(floats, torch.float32)

    @property
    def reset(self) -> Any:
        """The module's own `reset`. Without one, this object has none either."""
        return self.module.reset

    def __call__(self, observations: Observations) -> Any:
        with one_thread(), torch.no_grad():
            outputs = self.module(torch.from_numpy(observations).to(self._dtype))
        return outputs.detach().float() if isinstance(outputs, torch.Tensor) else outputs
