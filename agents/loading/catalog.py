"""Finds the policy behind a name, a run folder, a .zip, `module:attribute` or an object."""

import copy
import hashlib
import inspect
import os
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from pseudomarket_env.agents.baselines import PacingBidder, ProportionalBidder, RandomizedBidder
from pseudomarket_env.agents.loading.pretrained import PRETRAINED, pretrained_roles
from pseudomarket_env.agents.loading.python_objects import REFERENCE, import_object, object_roles
from pseudomarket_env.agents.loading.roles import (
    LoadedPolicy,
    LoadedRole,
    LoadOptions,
    Roles,
    itself,
)
from pseudomarket_env.agents.loading.run_folders import ARCHIVE, DESCRIPTION, TABLE, stored_roles
from pseudomarket_env.agents.networks.sb3_statistics import find_statistics, zoo_settings
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.sampling import DrawingBidder
from pseudomarket_env.agents.scripted import RandomBidder, Sniper, blocker, idle, long_booker
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.errors import InputError, about, shown, suggestion, whole_number
from pseudomarket_env.policy import Policy, has_built_in_class
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario

PolicySource = str | os.PathLike[str] | object
"""A name, a path, `module:attribute`, a policy, an SB3 model, or something that makes one."""

BEST_RESPONSE, PLANNER = COMPUTED = ("best-response", "planner")
"""The attackers that commands compute anew for each victim."""

BIDDERS: dict[str, Callable[[Scenario, int], Policy]] = {
    "robust": RobustBidder,
    "pacing": PacingBidder,
    "proportional": ProportionalBidder,
    "randomized": RandomizedBidder,
}
"""Policies that bid for their own demand."""

BLIND: dict[str, Callable[[Scenario], Policy]] = {
    "idle": idle,
    "random": RandomBidder,
    "blocker": blocker,
    "long-booker": long_booker,
}
"""Policies that ignore what they see, and so serve in a seat or as the attacker."""

SCRIPTED: dict[str, Callable[[Scenario], Policy]] = {**BLIND, "sniper": Sniper}
"""The scripted attackers."""

BUILT_IN = (*BIDDERS, *SCRIPTED, *COMPUTED)
_SAFE = LoadOptions()


def policy_name(source: PolicySource) -> str:
    """What reports call this policy."""
    if isinstance(source, LoadedPolicy):
        return source.name
    if isinstance(source, str | os.PathLike):
        return str(os.fspath(source))
    return getattr(source, "__name__", type(source).__name__)


def built_in_name(source: PolicySource) -> str:
    """`source` as built-in names are spelled, or "" if it is no text."""
    return source.replace("_", "-").lower() if isinstance(source, str) else ""


def load_policy(
    source: PolicySource,
    scenario: ScenarioSource = "telescope",
    seat: int | None = 0,
    *,
    trust: bool = False,
    deterministic: bool = False,
) -> Policy:
    """The policy for `seat`, or with `seat=None` the one that runs all the rivals.

    It keeps that role wherever it is given. Only with `trust` may a file be unpickled. A network
    samples unless `deterministic`.
    """
    market, loading = load_scenario(scenario), LoadOptions(trust, deterministic)
    if seat is not None:
        seat = whole_number("seat", seat, 0, len(market.seats) - 1)
    found = loaded_policy(source, market, loading)
    if seat is not None:
        policy = seat_policy(found, market, seat)
    elif found.roles.as_attacker is None:
        raise InputError(f"{found.name} bids in one seat. Give the seat's number.")
    else:
        policy = found.roles.as_attacker()
    if built_in_name(source) in BLIND:
        return policy
    # Ours depend on the bidder's budget and demands, so in another seat they are made anew.
    ours = has_built_in_class(policy) and not isinstance(policy, DrawingBidder)
    marked = copy.copy(policy)  # the user's own object is left as it is
    role = LoadedRole(
        seat, len(market.seats), found.roles.in_seat if ours and policy is not source else None
    )
    getattr(marked, "__dict__", {})["loaded_role"] = role
    return marked


def loaded_policy(source: PolicySource, scenario: Scenario, loading: LoadOptions) -> LoadedPolicy:
    """`source`, in a form that needs no more loading."""
    return LoadedPolicy(policy_name(source), find_roles(source, scenario, loading))


def seat_policy(
    source: PolicySource, scenario: Scenario, seat: int, loading: LoadOptions = _SAFE
) -> Policy:
    """The policy for one seat."""
    if (make := find_roles(source, scenario, loading).in_seat) is None:
        raise InputError(
            f"{policy_name(source)} was made for the attacker's spaces: it runs all the rivals at "
            "once, and cannot take one seat."
        )
    return make(seat)


def attacker_policy(
    source: PolicySource, scenario: Scenario, loading: LoadOptions = _SAFE
) -> Attacker:
    """The policy for the victim's rivals. A seat's policy is played by each rival for herself."""
    if isinstance(source, dict) and source and all(isinstance(seats, range) for seats in source):
        return source
    in_seat, as_attacker = find_roles(source, scenario, loading)
    if as_attacker is not None:
        return as_attacker()
    assert in_seat is not None
    rivals = (range(max(group.start, 1), group.stop) for group in scenario.groups)
    return {seats: in_seat(seats.start) for seats in rivals if seats}


def find_roles(source: PolicySource, scenario: Scenario, loading: LoadOptions) -> Roles:
    """What `source` can play in this scenario."""
    if isinstance(source, LoadedPolicy):
        return source.roles
    if not isinstance(source, str | os.PathLike):
        return object_roles(source, scenario, loading)
    name, text = built_in_name(source), policy_name(source)
    if name in BIDDERS:
        return Roles(in_seat=partial(BIDDERS[name], scenario))
    if name in SCRIPTED:
        same = partial(itself, SCRIPTED[name](scenario))
        return Roles(same if name in BLIND else None, same)
    if name in COMPUTED:
        raise InputError(
            f"{name} is an attacker that is computed for one victim. Give it to --attacker, or in "
            "Python to evaluate(attackers=...). For a policy, use "
            "best_response(scenario, victim).attacker."
        )
    path = existing_path(text)
    if name == PRETRAINED:
        if not (path and (path.is_file() or (path / DESCRIPTION).is_file())):
            return pretrained_roles(scenario, loading)
        warnings.warn(f"{text} is your own {path} here, not the shipped policy.", stacklevel=2)
    if path:
        with about(str(path)):
            return _file_roles(path, scenario, loading)
    if reference := REFERENCE.fullmatch(text):
        with about(text):
            return object_roles(import_object(**reference.groupdict()), scenario, loading)
    if text.endswith((".zip", ".py")) or os.sep in text:
        raise InputError(f"{text}: no such file or folder.")
    hint = suggestion(text, (*BUILT_IN, PRETRAINED))
    raise InputError(f"no policy {shown(text)}. {hint}")


def maker_of(source: PolicySource) -> Any:
    """The class or function that `source` is or names, without calling it. None if it is none."""
    reference = REFERENCE.fullmatch(source) if isinstance(source, str) else None
    if reference and not existing_path(reference.string):
        with about(reference.string):
            source = import_object(**reference.groupdict())
    return source if isinstance(source, type | partial) or inspect.isroutine(source) else None


def fingerprints(sources: Iterable[PolicySource]) -> dict[str, dict[str, str]]:
    """For run.json: a hash of each policy that is a file, so that a replaced one is noticed."""
    hashes = {}
    for source in sources:
        named = isinstance(source, str | os.PathLike) and built_in_name(source) not in BUILT_IN
        if named and (path := existing_path(policy_name(source))):
            digest = hashlib.sha256()
            for file in (
                [path / ARCHIVE, path / TABLE] if path.is_dir() else [path, find_statistics(path)]
            ):
                if file and file.is_file():
                    with file.open("rb") as content:
                        digest.update(hashlib.file_digest(content, "sha256").digest())
            hashes[policy_name(source)] = digest.hexdigest()[:16]
    return {"policy_hashes": hashes} if hashes else {}


def existing_path(text: str) -> Path | None:
    """The file or run folder that `text` names. SB3 adds ".zip" when it saves."""
    expanded = os.path.expanduser(text)  # noqa: PTH111 (Path's raises on an unknown user)
    for candidate in (expanded, f"{expanded}.zip"):
        if text and os.path.exists(candidate):  # noqa: PTH110 (Path's raises on a long name)
            path = Path(candidate)
            if path.is_dir() and (zoo := zoo_settings(path)):
                return path / f"{zoo.name}.zip"
            inside = path.name in (ARCHIVE, TABLE, DESCRIPTION)
            return path.parent if inside and (path.parent / DESCRIPTION).is_file() else path
    return None


def _file_roles(path: Path, scenario: Scenario, loading: LoadOptions) -> Roles:
    if path.is_dir():
        return stored_roles(path, scenario, loading)
    if path.suffix == ".py":
        raise InputError(f"name the policy in it too, as in {path}:MyPolicy.")
    from pseudomarket_env.agents.loading.sb3_models import archive_roles  # imports torch

    return archive_roles(path, scenario, loading)
