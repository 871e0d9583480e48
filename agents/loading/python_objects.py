"""Policies that are Python objects: given directly, or named as `module:attribute`."""

import importlib
import inspect
import re
import runpy
import sys
from contextlib import suppress
from functools import partial
from itertools import takewhile
from operator import attrgetter
from pathlib import Path
from typing import Any

from pseudomarket_env.agents.loading.roles import LoadedRole, LoadOptions, Roles, itself
from pseudomarket_env.agents.sampling import DrawingBidder, DrawingWithMemory
from pseudomarket_env.agents.scripted import Sniper
from pseudomarket_env.agents.solvers.rival_table import RivalTable
from pseudomarket_env.errors import InputError, shown, suggestion
from pseudomarket_env.policy import Policy, has_memory
from pseudomarket_env.scenarios.model import Scenario

REFERENCE = re.compile(r"(?P<module>\w[\w.]*|.+\.py):(?P<attribute>\w[\w.]*)")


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
    count = _wanted(thing)
    if count == 2:
        return Roles(in_seat=partial(_in_seat, thing, scenario, loading))
    if count in (0, 1):
        made = thing(*[scenario][:count])
        return _instance_roles(made, scenario, loading) or _refuse(made)
    return _refuse(thing)


def _instance_roles(thing: Any, scenario: Scenario, loading: LoadOptions) -> Roles | None:
    if isinstance(thing, type):
        return None
    if isinstance(kept := getattr(thing, "__dict__", {}).get("loaded_role"), LoadedRole):
        return kept.roles(thing)
    if callable(getattr(thing, "bid", None)):
        same = partial(itself, thing)
        return Roles(None if isinstance(thing, Sniper | RivalTable) else same, same)
    if callable(getattr(thing, "probabilities", None)):
        drawing = DrawingWithMemory if has_memory(thing) else DrawingBidder
        return Roles(in_seat=partial(itself, drawing(thing, scenario)))
    # The imports below load torch, which a user who has such an object has loaded already.
    module = "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)
    if hasattr(thing, "predict") and hasattr(thing, "obs_to_tensor" if module else "policy"):
        from pseudomarket_env.agents.loading.sb3_models import model_roles

        return model_roles(thing, scenario, loading)
    if module:
        from pseudomarket_env.agents.loading.torch_modules import module_roles

        return module_roles(thing, scenario, loading)
    return None


def _in_seat(maker: Any, scenario: Scenario, loading: LoadOptions, seat: int) -> Policy:
    made = maker(scenario, seat)
    in_seat = (_instance_roles(made, scenario, loading) or _refuse(made)).in_seat
    if in_seat is None:
        raise InputError("it was made for the attacker's spaces, and cannot take one seat.")
    return in_seat(seat)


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
