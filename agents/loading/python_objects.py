"""Policies that are Python objects: given directly, or named as `module:attribute`."""

import importlib
import inspect
import re
import runpy
import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from operator import attrgetter
from pathlib import Path
from typing import Any

from pseudomarket_env.agents.loading.origins import origin_of
from pseudomarket_env.agents.loading.roles import LoadOptions, Roles, itself
from pseudomarket_env.agents.sampling import DrawingBidder, DrawingWithMemory
from pseudomarket_env.agents.scripted import Sniper
from pseudomarket_env.agents.solvers.rival_table import RivalTable
from pseudomarket_env.errors import InputError, shown, suggestion
from pseudomarket_env.market.actions import action_layout
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile, declares_memory, unused_reset
from pseudomarket_env.scenarios.model import Scenario

REFERENCE = re.compile(r"(?P<module>\w[\w.]*|.+\.py):(?P<attribute>\w[\w.]*)")
_NO_NETWORK = (
    "`deterministic` applies to networks that are loaded here, and does not change how this policy "
    "bids."
)


def import_object(module: str, attribute: str) -> Any:
    """An attribute of a module, which may be in the current folder, or of a .py file."""
    folder = str(Path(module).absolute().parent if module.endswith(".py") else Path.cwd())
    sys.path.insert(0, folder)
    try:
        importlib.invalidate_caches()
        if module.endswith(".py"):
            names = runpy.run_path(module, run_name=Path(module).stem)
        else:
            names = vars(importlib.import_module(module))
    except Exception as error:
        raise InputError(f"importing {module} raised {type(error).__name__}: {error}") from error
    finally:
        with suppress(ValueError):
            sys.path.remove(folder)
    first, _, rest = attribute.partition(".")
    if first not in names:
        hint = suggestion(first, (name for name in names if not name.startswith("_")))
        raise InputError(f"{module} has no {shown(first)}. {hint}")
    try:
        return attrgetter(rest)(names[first]) if rest else names[first]
    except AttributeError as error:
        raise InputError(f"{error}.") from None


def object_roles(thing: Any, scenario: Scenario, loading: LoadOptions) -> Roles:
    """A policy, an SB3 model, a torch module, or a class or function that makes one.

    A maker's required parameters, and any named `scenario` and `seat`, are given those two in turn.
    One that takes a seat serves in seats only.
    """
    if roles := _instance_roles(thing, scenario, loading):
        return roles
    count, remake = _wanted(thing), partial(object_roles, thing)
    if count == 2:
        in_seat = partial(_in_seat, thing, loading)
        return Roles(in_seat, remake=remake, deterministic=bool(loading.deterministic))
    if count in (0, 1):
        made = thing(*[scenario][:count])
        roles = _instance_roles(made, scenario, loading) or _refuse(made)
        # What is made without the scenario would be the same in another market.
        return replace(roles, remake=remake, any_market=False) if count else roles
    return _refuse(thing)


def _instance_roles(thing: Any, scenario: Scenario, loading: LoadOptions) -> Roles | None:
    if isinstance(thing, type):
        return None
    if origin := origin_of(thing):
        return origin.roles(thing, scenario, loading)
    warnings = (_NO_NETWORK,) if loading.deterministic and not isinstance(thing, Profile) else ()
    if callable(getattr(thing, "bid", None)):
        same = partial(itself, thing)
        attacks_only = isinstance(thing, Sniper | RivalTable)
        return Roles(None if attacks_only else same, same, warnings=warnings)
    if callable(getattr(thing, "probabilities", None)):
        in_seat = partial(_drawing, thing)
        return Roles(in_seat, spaces=action_layout, warnings=(*warnings, *unused_reset(thing)))
    # The imports below load torch, which a user who has such an object has loaded already.
    module = "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)
    if hasattr(thing, "predict") and hasattr(thing, "obs_to_tensor" if module else "policy"):
        from pseudomarket_env.agents.loading.sb3_models import model_roles

        return model_roles(thing, scenario, loading)
    if module:
        from pseudomarket_env.agents.loading.torch_modules import module_roles

        return module_roles(thing, scenario, loading)
    return None


def _drawing(source: Any, scenario: Scenario, seat: int) -> Policy:
    return (DrawingWithMemory if declares_memory(source) else DrawingBidder)(source, scenario)


def _in_seat(maker: Any, loading: LoadOptions, scenario: Scenario, seat: int) -> Policy:
    made = maker(scenario, seat)
    return (_instance_roles(made, scenario, loading) or _refuse(made)).make(scenario, seat)


def _wanted(maker: Any) -> int | None:
    """How many arguments to call it with. None if it cannot be called with just those."""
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
    raise InputError(
        f"{shown(thing)} is no policy. Give a name, a path, an object with bid(observations, rng) "
        "or probabilities(observations), a torch.nn.Module, or a class or function that makes one "
        "from the scenario."
    )
