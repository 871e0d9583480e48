"""Reads the policy in a run folder, and defines the policy.json that says what it was made for.

The files that the commands write are read without unpickling, so opening someone else's run does
not run any of their code unless the user passes `trust`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, cast, get_args

from gymnasium import spaces

from pseudomarket_env.agents.loading.roles import LoadOptions, Roles, side_roles
from pseudomarket_env.agents.loading.table_files import (
    DAMAGED,
    read_mixes,
    read_planned,
    read_solved,
)
from pseudomarket_env.agents.networks.defender import FEATURE_NAMES, Defender
from pseudomarket_env.agents.networks.teammate import TEAM_FEATURE_NAMES, Teammate
from pseudomarket_env.agents.sides import TEAM, Place
from pseudomarket_env.envs.attack_fields import ATTACK_OBSERVATION_NAMES
from pseudomarket_env.envs.attack_game import attack_actions
from pseudomarket_env.envs.attack_history import NAMES_WITH_HISTORY
from pseudomarket_env.errors import InputError, about, shown
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.observations import OBSERVATION_NAMES
from pseudomarket_env.mechanisms.catalog import DEFAULT
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.documents import read_document
from pseudomarket_env.scenarios.loading import MECHANISM_DIGESTS
from pseudomarket_env.scenarios.model import Scenario

POLICY_FORMAT = 1
ARCHIVE, TABLE, DESCRIPTION = "policy.zip", "policy.npz", "policy.json"

AttackerRole = Literal["attacker", "attacker-with-history", "team"]
Role = Literal[AttackerRole, "bidder", "defender", "solved", "solved-mixes", "planned"]
"""What kind of policy a run folder holds.

The attackers are the networks that play the rivals. "defender" is the network of `defend`, and
"bidder" that of `selfplay`. The other three are the tables of `defend`, where "solved-mixes" is for
mechanisms other than the first-price auction.
"""

ATTACKER_ROLES = get_args(AttackerRole)

_FIELDS = {
    "attacker": ATTACK_OBSERVATION_NAMES,
    "attacker-with-history": NAMES_WITH_HISTORY,
    "team": TEAM_FEATURE_NAMES,
    "defender": FEATURE_NAMES,
}
_TABLE_READERS: dict[str, Callable[[Path, Scenario], Policy]] = {
    "solved": read_solved,
    "solved-mixes": read_mixes,
    "planned": read_planned,
}


def describe(role: Role, scenario: Scenario) -> dict[str, Any]:
    """Return the content of policy.json for a policy of that role in that scenario.

    A stored policy opens in any scenario for which this gives the same content.
    """
    description: dict[str, Any] = {
        "format": POLICY_FORMAT,
        "role": role,
        "observation_names": list(_FIELDS.get(role, OBSERVATION_NAMES)),
    }
    if role in ATTACKER_ROLES:
        actions = attack_actions(scenario)
        description["prices"] = actions.credits.tolist()
        return description | {"durations": actions.durations.tolist()}
    description["prices"] = (DiscreteActions(scenario).grid / MILLION).tolist()
    description["max_duration"] = scenario.max_duration
    if role in _TABLE_READERS:
        first = scenario.seats[0]
        description["rounds"], description["items"] = scenario.rounds, scenario.items
        description["budgets"] = [first.budget / MILLION, scenario.rivals_budget() / MILLION]
        description["demands"] = [[demand.value, demand.duration] for demand in first.bidder.demand]
    return description


def stored_roles(folder: Path, scenario: Scenario, loading: LoadOptions) -> Roles:
    """Return the roles of the policy in `folder`.

    Raises:
        InputError: If the files are missing or damaged, or the policy was made for spaces other
            than those of `scenario`.
    """
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"holds no {DESCRIPTION}. Give the folder of a run that made a policy.")
    description = read_document(folder / DESCRIPTION)
    role = description.get("role")
    if description.get("format") != POLICY_FORMAT or role not in get_args(Role):
        raise InputError(
            f"{DESCRIPTION}: format {shown(description.get('format'))} with role {shown(role)} is "
            "unknown to this release. Upgrade pseudomarket-env."
        )
    wanted = describe(cast(Role, role), scenario)
    if differing := [key for key, value in wanted.items() if description.get(key) != value]:
        raise InputError(
            f"this policy was made for other spaces: its {' and '.join(differing)} differ from "
            "this scenario's. Its own is in its scenario.json."
        )
    if read := _TABLE_READERS.get(str(role)):
        with about(TABLE):
            made: Any = read(folder / TABLE, scenario)
    else:
        with about(ARCHIVE):
            made = _actor(folder / ARCHIVE, str(role), scenario, loading)
    roles = made_roles(cast(Role, role), made)
    return replace(roles, warnings=tuple(_differences(folder, scenario, role != "bidder")))


def made_roles(role: Role, made: Any) -> Roles:
    """Return the roles of a table or an actor that one of the commands has made."""
    if role in _TABLE_READERS:
        roles = Roles(in_seat=partial(_first_seat_only, made))
    else:
        from pseudomarket_env.agents.networks import policies  # imports torch

        if role == "team":
            roles = side_roles(TEAM, partial(_teammate, made))
        elif role in ATTACKER_ROLES:
            roles = Roles(as_attacker=partial(policies.trained_attacker, made, role != "attacker"))
        elif role == "defender":
            roles = Roles(in_seat=partial(Defender, made), deterministic=made.greedy)
        else:
            in_seat = partial(policies.network_policy, policies.Network(made))
            roles = Roles(in_seat, deterministic=made.greedy)
    return replace(roles, spaces=partial(describe, role))


def _teammate(actor: Any, scenario: Scenario, place: Place) -> Policy:
    return Teammate(actor, scenario)


def _differences(folder: Path, scenario: Scenario, has_victim: bool) -> Iterator[str]:
    """Yield warnings if the run had another victim or mechanism, which its spaces do not show."""
    try:
        stored = read_document(folder / "scenario.json", limit=2**30)
    except InputError:
        return
    number = stored.get("first_agent")
    if has_victim and isinstance(number, int) and number != scenario.first_agent:
        yield (
            f"It was made with bidder_{number} as the victim (--seat), and here that is "
            f"{scenario.agents[0]}."
        )
    was, now = str(stored.get("mechanism", DEFAULT)), scenario.mechanism
    if (digest := _stored_digest(folder, was)) and not now.is_built_in:
        # A user's mechanism is compared by its content. Its rules may have been edited under the
        # same name, and two names may lead to the same file.
        if digest != now.snapshot.digest:
            yield f"It was made for the mechanism {was} as it was then, and the rules here differ."
    elif was != now:
        yield f"It was made for the mechanism {was}, and here that is {now}."


def _stored_digest(folder: Path, mechanism: str) -> object:
    """Return the digest that the run recorded for a mechanism of the user's, or None."""
    try:
        digests = read_document(folder / "run.json", limit=2**30).get(MECHANISM_DIGESTS)
    except InputError:
        return None
    return digests.get(mechanism) if isinstance(digests, dict) else None


def _actor(path: Path, role: str, scenario: Scenario, loading: LoadOptions) -> Any:
    """Read the network in policy.zip, and check that its spaces are those of its role."""
    # These imports load torch, which is slow, so they wait until a network is needed.
    from pseudomarket_env.agents.networks.actors import DiscreteActor
    from pseudomarket_env.agents.networks.sb3_actors import sb3_actor
    from pseudomarket_env.agents.networks.sb3_archive import read_archive

    saved = read_archive(path, loading.trust)
    # An attacker always takes its likeliest action, as it did when it was measured. Against a fixed
    # victim, randomising gains it nothing.
    deterministic = bool(loading.deterministic)
    actor = sb3_actor(saved.policy, saved.exploration, deterministic or role in ATTACKER_ROLES)
    if role in ATTACKER_ROLES:
        options = len(attack_actions(scenario))
    else:
        actions = DiscreteActions(scenario)
        options = len(actions.grid) + 1 if role == "defender" else len(actions)
    found = (saved.policy.observation_space.shape, saved.policy.action_space)
    wanted = ((len(_FIELDS.get(role, OBSERVATION_NAMES)),), spaces.Discrete(options))
    if not isinstance(actor, DiscreteActor) or found != wanted:
        raise InputError(DAMAGED)
    return actor


def _first_seat_only(policy: Policy, scenario: Scenario, seat: int) -> Policy:
    if seat != 0:
        raise InputError(
            "A solved or planned policy is a table for the first seat, and can take no other."
        )
    return policy
