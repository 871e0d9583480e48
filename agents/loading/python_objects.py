"""Policies that are Python objects: given directly, or named as `module:attribute`."""

import inspect
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any, NoReturn

from pseudomarket_env.agents.loading.foreign.functions import Function, unless_applied
from pseudomarket_env.agents.loading.foreign.refusals import ACTION_LINES, advising
from pseudomarket_env.agents.loading.lineups import by_agent_specification
from pseudomarket_env.agents.loading.origins import origin_of
from pseudomarket_env.agents.loading.specification import (
    LoadOptions,
    Roles,
    Specification,
    side_roles,
)
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.sampling import DrawingBidder, DrawingWithMemory
from pseudomarket_env.agents.scripted import Sniper
from pseudomarket_env.agents.solvers.any_mechanism.response import ResponseTable
from pseudomarket_env.agents.solvers.rival_table import RivalTable
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.global_generators import borrowed_globals
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile, declares_memory, profile
from pseudomarket_env.scenarios.model import Scenario

Specify = Callable[[Any], Specification]
"""`catalog.specify` with the user's trust, which is passed in because that module imports this."""

_SCENARIO_NAMES = ("scenario", "market")
_MADE_ELSEWHERE = "It was made for another market or seat, and plays here as it would there."
_REORDERED = (
    "Its maker was given the market with the victim moved to seat 0, and seats by their new "
    "numbers. `scenario.agents[seat]` is the agent who sits there."
)


def object_specification(specify: Specify, thing: Any) -> Specification:
    """Specify a policy, a model, a dict of policies by agent, or a maker.

    A maker is called with the scenario and then the seat, for as many leading parameters as are
    required or are named `scenario` or `seat`. One that takes a seat can play only in seats, and is
    called once for each of them.
    """
    if found := _instance(specify, thing):
        return found
    if (count := _wanted(thing)) not in (0, 1, 2):
        _refuse(thing)
    once: list[Specification] = []

    def made(loading: LoadOptions, *arguments: Any) -> Specification:
        # A maker may train. Each seat gets a seed of its own, so that their networks differ.
        seed = None if loading.seed is None else loading.seed + 1_000_003 * sum(arguments[1:])
        with nullcontext() if seed is None else borrowed_globals(seed):
            policy = _call(thing, *arguments)
        if isinstance(policy, str | os.PathLike):
            return specify(policy)
        return _instance(specify, policy) or _refuse(policy)

    def in_market(scenario: Scenario, loading: LoadOptions) -> Roles:
        if count == 0:  # It knows nothing of the market, so one policy serves them all.
            once[:] = once or [made(loading)]
            return once[0].in_market(scenario, loading)
        if count == 1:
            return replace(made(loading, scenario).in_market(scenario, loading), meaning=None)
        seats: dict[int, Profile] = {}

        def in_seat(seat: int) -> Policy:
            if seat not in seats:
                found = made(loading, scenario, seat).in_market(scenario, loading).make(seat)
                notes = (*found.notes, _REORDERED) if scenario.first_agent else found.notes
                seats[seat] = replace(found, notes=notes)
            return seats[seat]

        return Roles(in_seat, each_seat=True)

    return Specification(in_market, calls_maker=True)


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
        with advising(ACTION_LINES):
            raise InputError(
                f"a function is taken to make a policy from the scenario, and given that, this one "
                f"raised {type(error).__name__}: {str(error)[:200].rstrip('.')}."
            ) from error


def _instance(specify: Specify, thing: Any) -> Specification | None:
    """Specify an object that is itself a policy or a model. For any other, return None."""
    if isinstance(thing, type):
        return None
    if origin := origin_of(thing):
        return Specification(partial(origin.in_market, thing))
    if isinstance(thing, Function):
        return Specification(thing.in_market)
    if callable(getattr(thing, "bid", None)):
        return Specification(partial(_as_it_is, thing))
    if callable(getattr(thing, "probabilities", None)):
        return Specification(partial(_drawing, thing))
    if isinstance(thing, Mapping):
        if any(isinstance(each, Mapping) or hasattr(each, "shape") for each in thing.values()):
            _refuse(thing)  # such as a network's state dict
        return by_agent_specification(thing, specify)
    # The imports below load torch, which a user who has such an object has loaded already.
    module = "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)
    if hasattr(thing, "predict") and hasattr(thing, "obs_to_tensor" if module else "policy"):
        from pseudomarket_env.agents.loading.foreign.sb3_models import model_specification

        return model_specification(thing)
    if module:
        from pseudomarket_env.agents.loading.foreign.torch_modules import module_specification

        return module_specification(thing)
    return None


def _as_it_is(policy: Any, scenario: Scenario, loading: LoadOptions) -> Roles:
    """Return the roles of an object with `bid`. One of ours may have been made elsewhere."""

    def in_seat(seat: int) -> Policy:
        elsewhere = isinstance(policy, RobustBidder) and not policy.fits(scenario, seat)
        return profile(policy).warned(_MADE_ELSEWHERE) if elsewhere else policy

    warnings = () if isinstance(policy, Profile) else unless_applied(loading)
    solved = isinstance(policy, RivalTable | ResponseTable)
    if solved and not policy.fits(scenario):
        warnings += (_MADE_ELSEWHERE,)
    attacks_only = solved or isinstance(policy, Sniper)
    return Roles(None if attacks_only else in_seat, lambda: policy, warnings=warnings)


def _drawing(source: Any, scenario: Scenario, loading: LoadOptions) -> Roles:
    """Return the roles of a policy that draws its bids from the `probabilities` of `source`."""
    kind = DrawingWithMemory if declares_memory(source) else DrawingBidder
    warnings = unless_applied(loading)
    return side_roles(0, scenario, lambda seat: kind(source, scenario), warnings=warnings)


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


def _refuse(thing: Any) -> NoReturn:
    """Raise the `InputError` for an object that is not a policy, listing the forms that are."""
    with advising(ACTION_LINES):
        raise InputError(
            f"{shown(thing)} is no policy. Give a name, a path, an object with "
            "bid(observations, rng) or probabilities(observations), a torch.nn.Module, a dict such "
            'as {"bidder_1": policy}, or a class or function that makes one from the scenario.'
        )
