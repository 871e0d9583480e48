"""Policies that are Python objects: given directly, or named as `module:attribute`."""

import inspect
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any

from pseudomarket_env.agents.loading.foreign.action_functions import ActionFunction, function_roles
from pseudomarket_env.agents.loading.foreign.refusals import WAY_FORWARD, with_a_way_forward
from pseudomarket_env.agents.loading.lineups import by_agent_roles
from pseudomarket_env.agents.loading.origins import origin_of
from pseudomarket_env.agents.loading.roles import LoadOptions, Roles, itself
from pseudomarket_env.agents.sampling import DrawingBidder, DrawingWithMemory
from pseudomarket_env.agents.scripted import Sniper
from pseudomarket_env.agents.solvers.any_mechanism.response import ResponseTable
from pseudomarket_env.agents.solvers.rival_table import RivalTable
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.market.actions import action_layout
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile, declares_memory, unused_reset
from pseudomarket_env.scenarios.model import Scenario

Find = Callable[[Any, Scenario, LoadOptions], Roles]
"""The type of `catalog.find_roles`, which is passed in because that module imports this one."""

_SCENARIO_NAMES = ("scenario", "market")
_REORDERED = (
    "Its maker was given the market with the victim moved to seat 0, and seats by their new "
    "numbers. `scenario.agents[seat]` is the agent who sits there."
)
_NO_NETWORK = (
    "`deterministic` applies to networks that are loaded here, and does not change how this policy "
    "bids."
)


def object_roles(find: Find, thing: Any, scenario: Scenario, loading: LoadOptions) -> Roles:
    """Return the roles of a policy, a model, a dict of policies by agent, or a maker.

    A maker is called with the scenario and then the seat, for as many leading parameters as are
    required or are named `scenario` or `seat`. One that takes a seat can play only in seats, and is
    called for each of them.
    """
    if roles := _instance_roles(find, thing, scenario, loading):
        return roles
    count, remake = _wanted(thing), partial(object_roles, find, thing)
    if count == 2:
        in_seat = partial(_in_seat, find, thing, loading)
        deterministic = bool(loading.deterministic)
        return Roles(in_seat, each_seat=True, remake=remake, deterministic=deterministic)
    if count in (0, 1):
        roles = _made_roles(find, _call(thing, *[scenario][:count]), scenario, loading)
        # A maker that takes the scenario must be called again for another market. One that takes
        # nothing would only make the same policy.
        return replace(roles, remake=remake, any_market=False) if count else roles
    return _refuse(thing)


def _made_roles(find: Find, made: Any, scenario: Scenario, loading: LoadOptions) -> Roles:
    """Return the roles of what a maker has returned, which may be a name or a path."""
    if isinstance(made, str | os.PathLike):
        return find(made, scenario, loading)
    return _instance_roles(find, made, scenario, loading) or _refuse(made)


def _call(maker: Any, *arguments: Any) -> Any:
    """Call a maker, and explain the error if it seems to be a function of observations.

    Such a function looks like a maker with one parameter, and shows what it is only by failing on a
    scenario. Errors of what is clearly a maker are raised as they are.
    """
    try:
        return maker(*arguments)
    except Exception as error:
        first = next(iter(inspect.signature(maker).parameters), None)
        its_own = isinstance(error, OSError | KeyError | ImportError)
        if its_own or not arguments or first in _SCENARIO_NAMES or isinstance(maker, type):
            if arguments[1:]:
                error.add_note(f"The maker of the policy was asked about seat {arguments[1]}.")
            raise
        raise InputError(
            f"a function is taken to make a policy from the scenario, and given that, this one "
            f"raised {type(error).__name__}: {str(error)[:200].rstrip('.')}. {WAY_FORWARD}"
        ) from error


def _instance_roles(
    find: Find, thing: Any, scenario: Scenario, loading: LoadOptions
) -> Roles | None:
    """Return the roles of an object that is itself a policy or a model, or else None."""
    if isinstance(thing, type):
        return None
    if origin := origin_of(thing):
        return origin.roles(thing, scenario, loading)
    warnings = (_NO_NETWORK,) if loading.deterministic and not isinstance(thing, Profile) else ()
    if isinstance(thing, ActionFunction):
        return function_roles(thing, warnings)
    if callable(getattr(thing, "bid", None)):
        same = partial(itself, thing)
        attacks_only = isinstance(thing, Sniper | RivalTable | ResponseTable)
        return Roles(None if attacks_only else same, same, warnings=warnings)
    if callable(getattr(thing, "probabilities", None)):
        in_seat = partial(_drawing, thing)
        return Roles(in_seat, spaces=action_layout, warnings=(*warnings, *unused_reset(thing)))
    if isinstance(thing, Mapping):
        if any(isinstance(each, Mapping) or hasattr(each, "shape") for each in thing.values()):
            _refuse(thing)  # such as a network's state dict
        return by_agent_roles(thing, scenario, lambda source: find(source, scenario, loading))
    # The imports below load torch, which a user who has such an object has loaded already.
    module = "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)
    with with_a_way_forward():
        if hasattr(thing, "predict") and hasattr(thing, "obs_to_tensor" if module else "policy"):
            from pseudomarket_env.agents.loading.foreign.sb3_models import model_roles

            return model_roles(thing, scenario, loading)
        if module:
            from pseudomarket_env.agents.loading.foreign.torch_modules import module_roles

            return module_roles(thing, scenario, loading)
    return None


def _drawing(source: Any, scenario: Scenario, seat: int) -> Policy:
    """Return a policy that draws its bids from the `probabilities` of `source`."""
    return (DrawingWithMemory if declares_memory(source) else DrawingBidder)(source, scenario)


def _in_seat(find: Find, maker: Any, loading: LoadOptions, scenario: Scenario, seat: int) -> Policy:
    """Call a maker for one seat, and return the policy that it gives."""
    made = _made_roles(find, _call(maker, scenario, seat), scenario, loading).make(scenario, seat)
    return replace(made, notes=(*made.notes, _REORDERED)) if scenario.first_agent else made


def _wanted(maker: Any) -> int | None:
    """Return how many positional arguments a maker takes, or None if it cannot be so called."""
    try:
        signature = inspect.signature(maker)
        leading = takewhile(
            lambda each: (
                each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
                and (each.default is each.empty or each.name in ("scenario", "seat"))
            ),
            signature.parameters.values(),
        )
        return len(signature.bind(*leading).args)
    except (TypeError, ValueError):
        return None


def _refuse(thing: Any) -> Roles:
    """Raise the `InputError` for an object that is not a policy, listing the forms that are."""
    raise InputError(
        f"{shown(thing)} is no policy. Give a name, a path, an object with bid(observations, rng) "
        'or probabilities(observations), a torch.nn.Module, a dict such as {"bidder_1": policy}, '
        f"or a class or function that makes one from the scenario. {WAY_FORWARD}"
    )
