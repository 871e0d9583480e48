"""Finds the policy behind a name, a run folder, a .zip, `module:attribute` or an object."""

import hashlib
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from pseudomarket_env.agents.baselines import PacingBidder, ProportionalBidder, RandomizedBidder
from pseudomarket_env.agents.loading.foreign.refusals import refuse_other_formats
from pseudomarket_env.agents.loading.lineups import lineup_name, rival_groups, seated
from pseudomarket_env.agents.loading.origins import Origin, origin_of, pristine_copy
from pseudomarket_env.agents.loading.pretrained import PRETRAINED, SHIPPED
from pseudomarket_env.agents.loading.python_objects import object_specification
from pseudomarket_env.agents.loading.run_folders import (
    ARCHIVE,
    DESCRIPTION,
    TABLE,
    stored_specification,
)
from pseudomarket_env.agents.loading.specification import (
    AS_LOADED,
    NO_DIGEST,
    Deterministic,
    LoadOptions,
    Roles,
    Specification,
    warn_about,
)
from pseudomarket_env.agents.memory_check import guarded
from pseudomarket_env.agents.networks.sb3_statistics import find_statistics, zoo_settings
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import (
    Greedy,
    RandomBidder,
    Sniper,
    blocker,
    idle,
    long_booker,
)
from pseudomarket_env.agents.team import Team
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.errors import InputError, about, shown, suggestion, whole_number
from pseudomarket_env.importing import REFERENCE, import_object
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import OffGrid, Profile, profile
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario

PolicySource = str | os.PathLike[str] | object
"""A name, a path, `module:attribute`, a policy, a model, a dict by agent, or a maker of one."""

BEST_RESPONSE, PLANNER = "best-response", "planner"
WATCHES = {"watch": "day", "weekly-watch": "week"}
"""The attackers with a clock, and the rhythm that each follows."""
OFF_GRID: dict[str, OffGrid] = {"off-grid-high": "high", "off-grid-low": "low"}
COMPUTED = (BEST_RESPONSE, PLANNER, *WATCHES, *OFF_GRID)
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


def off_the_grid(attacker: Policy, name: str) -> Profile:
    """Return the attacker with its prices moved as the entry `name` of `OFF_GRID` says."""
    return replace(profile(attacker), off_grid=OFF_GRID[name])


def policy_name(source: PolicySource) -> str:
    """Return the name by which reports call this policy."""
    if isinstance(source, Specification):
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

    The result remembers what it was loaded from, and keeps its side. If you give it to a command or
    an environment with another market, it is made anew there from that source. A network is refused
    there unless the prices and the longest booking are the same. See docs/reference/policies.md.

    Args:
        source: The policy. It may be a built-in name such as `"robust"`, a run folder, a
            stable-baselines3 `.zip`, or `"module:attribute"`, which imports that module. It may
            also be a Python object: one with `bid` or `probabilities`, a stable-baselines3 model, a
            torch module, what `from_actions` or `from_logits` returns, or a class or function that
            makes any of these.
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
    if deterministic is AS_LOADED and (origin := origin_of(source)):
        loading = loading._replace(deterministic=origin.loading.deterministic)
    specification = specify(source, trust)
    roles = specification.in_market(market, loading)
    made = _bound(roles, market, seat, specification.name)
    warn_about(specification.name, made)
    return Origin(specification, market, seat, loading, roles, made, pristine_copy(made)).marked()


def seat_policy(
    source: PolicySource, scenario: Scenario, seat: int, loading: LoadOptions = _SAFE
) -> Profile:
    """Return the policy for one seat, with any notes and warnings about it."""
    specification = specify(source, loading.trust)
    return _bound(specification.in_market(scenario, loading), scenario, seat, specification.name)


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
    specification = specify(source, loading.trust)
    roles = specification.in_market(scenario, loading)
    make = partial(_bound, roles, scenario, name=specification.name)
    if roles.as_attacker is None:
        return seated(rival_groups(scenario), make, roles.each_seat)
    found = make(None)
    return {found.policy.seats: found} if isinstance(found.policy, Team) else found


def _bound(roles: Roles, scenario: Scenario, seat: int | None, name: str) -> Profile:
    made = roles.make(seat, name)
    if made.stray_reset:  # This refuses it if it has memory, which nothing would clear.
        guarded(made, scenario, made.policy.seats[0] if isinstance(made.policy, Team) else seat)
    return made


def specify(source: PolicySource, trust: bool = False) -> Specification:
    """Work out what `source` is, and read its files. No maker is called yet.

    A string is tried as a built-in name, then as a path, then as `module:attribute`. The exception
    is "pretrained", for which a file or run folder of that name comes first.
    """
    if isinstance(source, Specification):
        return source
    return replace(_unnamed(source, bool(trust)), name=policy_name(source))


def _unnamed(source: PolicySource, trust: bool) -> Specification:
    of_object = partial(object_specification, partial(specify, trust=trust))
    if not isinstance(source, str | os.PathLike):
        return of_object(source)
    name, text = built_in_name(source), policy_name(source)
    if name in BIDDERS or name in SCRIPTED:
        return Specification(partial(_built_in, name), digest=NO_DIGEST)
    if name in COMPUTED:
        raise InputError(
            f"{name} is an attacker that is computed for one victim. Give it to --attacker, or in "
            "Python to evaluate(attackers=...). For a policy, use "
            "best_response(scenario, victim).attacker."
        )
    path = existing_path(text)
    if name == PRETRAINED:
        if not (path and (path.is_file() or (path / DESCRIPTION).is_file())):
            return SHIPPED
        warnings.warn(f"{text} is your own {path} here, not the shipped policy.", stacklevel=2)
    if path:
        return _in_files(path, trust)
    if reference := REFERENCE.fullmatch(text):
        with about(text):
            return _about(text, of_object(import_object(**reference.groupdict())))
    if text.endswith((".zip", ".py")) or os.sep in text:
        raise InputError(f"{text}: no such file or folder.")
    hint = suggestion(text, (*BUILT_IN, PRETRAINED))
    raise InputError(f"no policy {shown(text)}. {hint}")


def _built_in(name: str, scenario: Scenario, loading: LoadOptions) -> Roles:
    if name in BIDDERS:
        return Roles(partial(BIDDERS[name], scenario))
    attacker = partial(SCRIPTED[name], scenario)
    if name in BLIND:
        return Roles(lambda seat: attacker(), attacker)
    return Roles(partial(Greedy, scenario) if name == "greedy" else None, attacker)


def _about(subject: str, specification: Specification) -> Specification:
    """Make a specification's refusals of a market begin with the file that it came from."""

    def in_market(scenario: Scenario, loading: LoadOptions) -> Roles:
        with about(subject):
            return specification.in_market(scenario, loading)

    return replace(specification, in_market=in_market)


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


def _in_files(path: Path, trust: bool) -> Specification:
    """Specify the policy in a run folder or a stable-baselines3 .zip, with its files' digest."""
    with about(str(path)):
        if path.is_dir():
            files, found = [path / ARCHIVE, path / TABLE], stored_specification(path, trust)
        elif path.suffix == ".py":
            raise InputError(f"name the policy in it too, as in {path}:MyPolicy.")
        else:
            refuse_other_formats(path)
            # This imports torch.
            from pseudomarket_env.agents.loading.foreign.sb3_models import archive_specification

            files = [path, *filter(None, [find_statistics(path)])]
            found = archive_specification(path, trust)
    digest = hashlib.sha256()
    for file in filter(Path.is_file, files):
        with file.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return replace(_about(str(path), found), digest=digest.hexdigest()[:16])
