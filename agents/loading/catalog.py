"""Finds the policy behind a name, a run folder, a .zip, `module:attribute` or an object."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pseudomarket_env.agents.baselines import PacingBidder, ProportionalBidder, RandomizedBidder
from pseudomarket_env.agents.loading.foreign.refusals import with_a_way_forward
from pseudomarket_env.agents.loading.lineups import lineup_name, rival_groups, seated
from pseudomarket_env.agents.loading.origins import Origin
from pseudomarket_env.agents.loading.pretrained import PRETRAINED, pretrained_roles
from pseudomarket_env.agents.loading.python_objects import object_roles
from pseudomarket_env.agents.loading.roles import (
    AS_LOADED,
    Deterministic,
    LoadedPolicy,
    LoadOptions,
    Roles,
    warn_about,
)
from pseudomarket_env.agents.loading.run_folders import ARCHIVE, DESCRIPTION, TABLE, stored_roles
from pseudomarket_env.agents.networks.sb3_statistics import zoo_settings
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import (
    Greedy,
    RandomBidder,
    Sniper,
    blocker,
    idle,
    long_booker,
)
from pseudomarket_env.agents.solvers.any_mechanism.response import ResponseTable
from pseudomarket_env.agents.solvers.rival_table import RivalTable
from pseudomarket_env.agents.team import Team
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.errors import InputError, about, shown, suggestion, whole_number
from pseudomarket_env.importing import REFERENCE, import_object
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile, has_built_in_class, replaced_on
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario

PolicySource = str | os.PathLike[str] | object
"""A name, a path, `module:attribute`, a policy, a model, a dict by agent, or a maker of one."""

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
"""Policies that ignore their observations, and so can play a seat or be the attacker."""

SCRIPTED: dict[str, Callable[[Scenario], Policy]] = {**BLIND, "sniper": Sniper, "greedy": Greedy}
"""The scripted attackers."""

BUILT_IN = (*BIDDERS, *SCRIPTED, *COMPUTED)
_SAFE = LoadOptions()
_NUMBERED = " #"
_MADE_ELSEWHERE = "It was made for another market or seat, and plays here as it would there."


def usual_scripts(scenario: Scenario) -> list[str]:
    """Return the names of the scripted attackers that make sense under the scenario's mechanism."""
    if scenario.mechanism.is_default:
        # In the first-price auction `greedy` blocks as `blocker` does, but pays more for it.
        return [name for name in SCRIPTED if name != "greedy"]
    left_out = set()
    if not scenario.mechanism.reads_prices:
        left_out.add("blocker")  # Without prices, `greedy` does the same.
    if scenario.mechanism == "round-robin":
        # No rival can book ahead here, or take the victim's turn.
        left_out |= {"long-booker", "sniper"}
    return [name for name in SCRIPTED if name not in left_out]


def policy_name(source: PolicySource) -> str:
    """Return the name by which reports call this policy."""
    if isinstance(source, LoadedPolicy):
        return source.name
    if isinstance(source, str | os.PathLike):
        return str(os.fspath(source))
    if isinstance(source, Mapping) and all(isinstance(agent, str) for agent in source):
        return lineup_name({agent: policy_name(each) for agent, each in source.items()})
    return getattr(source, "__name__", type(source).__name__)


def built_in_name(source: PolicySource) -> str:
    """Return `source` in the spelling of the built-in names, or "" if it is not a string."""
    return source.replace("_", "-").lower() if isinstance(source, str) else ""


def distinct_names(sources: Sequence[PolicySource]) -> dict[str, PolicySource]:
    """Return each source under its name in reports. A name that is taken gets a number."""
    named: dict[str, PolicySource] = {}
    for source in sources:
        name = policy_name(source)
        named[f"{name}{_NUMBERED}{len(named) + 1}" if name in named else name] = source
    return named


def is_ready_made(name: str) -> bool:
    """Return whether a name from `distinct_names` is a built-in script, bidder or `pretrained`.

    Such an attacker was not made for the victim at hand, unlike a computed or trained one.
    """
    return built_in_name(name.partition(_NUMBERED)[0]) in (*SCRIPTED, *BIDDERS, PRETRAINED)


def load_policy(
    source: PolicySource,
    scenario: ScenarioSource = "telescope",
    seat: int | None = 0,
    *,
    trust: bool = False,
    deterministic: Deterministic = AS_LOADED,
) -> Policy:
    """Load a policy for one seat of a market, or for all the rivals at once.

    Commands and environments load policies themselves, so you need this only to call a policy
    directly, or to load one once and use it many times.

    The result remembers the market, the side and the options that it was loaded for. If you give it
    to a command or an environment with another market, a built-in policy is made anew there, and so
    is one whose class or function takes the scenario. A network is tried there with a note if the
    prices and the longest booking are the same, and is otherwise refused. See
    docs/reference/policies.md.

    Args:
        source: The policy. It may be a built-in name such as `"robust"`, a run folder, a
            stable-baselines3 `.zip`, or `"module:attribute"`, which imports that module. It may
            also be a Python object: one with `bid` or `probabilities`, a stable-baselines3 model, a
            torch module, what `from_actions` returns, or a class or function that makes any of
            these.
        scenario: The market, in any form that `load_scenario` takes.
        seat: The seat's number, counted from 0. None gives the attacker, which runs all the rivals
            from the attacker's observation. A policy that bids only in a seat, such as `"robust"`,
            cannot be loaded that way.
        trust: Whether a policy's file may be unpickled, and a scenario's file may name a mechanism
            of your own. Either can run any code.
        deterministic: Whether a network takes its likeliest action. By default it samples. An
            attacker that `attack` has trained always takes its likeliest action.

    Returns:
        An object with `bid(observations, rng)`. One that states its action probabilities also has
        `probabilities(observations)`, and one with memory has `reset(starting)`.

    Raises:
        InputError: If there is no such policy or seat, the policy cannot play that side of that
            market, or its file needs `trust`.

    Example:
        >>> import numpy as np
        >>> from pseudomarket_env import parallel_env
        >>> from pseudomarket_env.agents import load_policy
        >>> policy = load_policy("blocker", "duel", seat=1)
        >>> observations, infos = parallel_env("duel").reset(seed=0)
        >>> bids = policy.bid(observations["bidder_1"][None], np.random.default_rng(0))
        >>> float(bids.prices[0]), int(bids.durations[0])  # The reserve, for one round.
        (2.0, 1)
    """
    market, loading = load_scenario(scenario, trust=bool(trust)), LoadOptions(trust, deterministic)
    if seat is not None:
        seat = whole_number("seat", seat, 0, len(market.seats) - 1)
    name, roles = loaded_policy(source, market, loading)
    made = roles.make(market, seat, name)
    warn_about(name, made)
    # The result carries what it was loaded for, so that it can be made anew or refused if it is
    # later given to another market (see `origins.py`).
    ours = has_built_in_class(made.policy) and made.policy is not source
    found = replace(roles, warnings=made.warnings)
    origin = Origin(found, market, seat, loading, ours, replaced_on(made.policy))
    return origin.marked(made.policy)


def loaded_policy(source: PolicySource, scenario: Scenario, loading: LoadOptions) -> LoadedPolicy:
    """Find `source` once, so that later uses in this market read no file and import nothing."""
    return LoadedPolicy(policy_name(source), find_roles(source, scenario, loading))


def seat_policy(
    source: PolicySource, scenario: Scenario, seat: int, loading: LoadOptions = _SAFE
) -> Profile:
    """Return the policy for one seat, with any notes and warnings about it."""
    found = find_roles(source, scenario, loading).make(scenario, seat, policy_name(source))
    elsewhere = isinstance(found.policy, RobustBidder) and not found.policy.fits(scenario, seat)
    return found.warned(_MADE_ELSEWHERE) if elsewhere else found


def attacker_policy(
    source: PolicySource, scenario: Scenario, loading: LoadOptions = _SAFE
) -> Attacker:
    """Return what plays the victim's rivals.

    That is one policy for all of them if `source` can be the attacker. For a team, or a policy that
    each rival plays for herself, it is a dict from ranges of seats to their policies.
    """
    # A dict by ranges of seats is an earlier result of this function.
    if isinstance(source, dict) and source and all(isinstance(seats, range) for seats in source):
        return source
    loaded = loaded_policy(source, scenario, loading)
    if loaded.roles.as_attacker is not None:
        found = loaded.roles.make(scenario, None)
        if isinstance(found.policy, Team):
            return {found.policy.seats: found}
        solved = isinstance(found.policy, RivalTable | ResponseTable)
        elsewhere = solved and not found.policy.fits(scenario)
        return found.warned(_MADE_ELSEWHERE) if elsewhere else found
    make = partial(seat_policy, loaded, scenario)
    return seated(rival_groups(scenario), make, loaded.roles.each_seat)


def find_roles(source: PolicySource, scenario: Scenario, loading: LoadOptions) -> Roles:
    """Work out what `source` is, and return the sides that it can play in this scenario.

    A string is tried as a built-in name, then as a path, then as `module:attribute`. The exception
    is "pretrained", for which a file or run folder of that name comes first.
    """
    if isinstance(source, LoadedPolicy):
        return source.roles
    if not isinstance(source, str | os.PathLike):
        return object_roles(find_roles, source, scenario, loading)
    name, text = built_in_name(source), policy_name(source)
    if name in BIDDERS:
        return Roles(in_seat=BIDDERS[name], any_market=True)
    if name in SCRIPTED:
        in_seat = partial(_in_any_seat, BLIND[name]) if name in BLIND else None
        return Roles(Greedy if name == "greedy" else in_seat, SCRIPTED[name], any_market=True)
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
            thing = import_object(**reference.groupdict())
            return object_roles(find_roles, thing, scenario, loading)
    if text.endswith((".zip", ".py")) or os.sep in text:
        raise InputError(f"{text}: no such file or folder.")
    hint = suggestion(text, (*BUILT_IN, PRETRAINED))
    raise InputError(f"no policy {shown(text)}. {hint}")


def _in_any_seat(make: Callable[[Scenario], Policy], scenario: Scenario, seat: int) -> Policy:
    return make(scenario)


def maker_of(source: PolicySource) -> Any:
    """Return the class or function that `source` is or names, uncalled, or else None."""
    reference = REFERENCE.fullmatch(source) if isinstance(source, str) else None
    if reference and not existing_path(reference.string):
        with about(reference.string):
            source = import_object(**reference.groupdict())
    return source if isinstance(source, type | partial) or inspect.isroutine(source) else None


def existing_path(text: str) -> Path | None:
    """Return the file or run folder that `text` names, or None if there is none.

    The ".zip" that stable-baselines3 adds when it saves may be left out. An RL Zoo run's folder
    stands for its model, and a policy's file in one of our run folders stands for the folder.
    """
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
    """Return the roles of the policy in a run folder or a stable-baselines3 .zip."""
    if path.is_dir():
        return stored_roles(path, scenario, loading)
    if path.suffix == ".py":
        raise InputError(f"name the policy in it too, as in {path}:MyPolicy.")
    from pseudomarket_env.agents.loading.foreign.sb3_models import archive_roles  # imports torch

    with with_a_way_forward():
        return archive_roles(path, scenario, loading)
