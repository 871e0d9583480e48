"""Reads the policy in a run folder, and defines the policy.json that says what it was made for.

The files that the commands write are read without unpickling, so opening someone else's run does
not run any of their code unless the user passes `trust`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from pseudomarket_env.agents.loading.specification import (
    LoadOptions,
    Roles,
    Specification,
    side_roles,
)
from pseudomarket_env.agents.loading.table_files import (
    DAMAGED,
    read_mixes,
    read_planned,
    read_solved,
)
from pseudomarket_env.agents.networks.defender import FEATURE_NAMES, Defender
from pseudomarket_env.agents.networks.teammate import TEAM_FEATURE_NAMES, Teammate
from pseudomarket_env.agents.sides import TEAM
from pseudomarket_env.agents.watch import NAMES_WITH_WATCH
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
from pseudomarket_env.scenarios.loading import MECHANISM_DIGESTS, RUN, SCENARIO
from pseudomarket_env.scenarios.model import Scenario

POLICY_FORMAT = 1
ARCHIVE, TABLE, DESCRIPTION = "policy.zip", "policy.npz", "policy.json"

AttackerRole = Literal["attacker", "attacker-with-history", "attacker-with-watch", "team"]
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
    "attacker-with-watch": NAMES_WITH_WATCH,
    "team": TEAM_FEATURE_NAMES,
    "defender": FEATURE_NAMES,
}
_TABLE_READERS: dict[str, Callable[[bytes, Scenario], Policy]] = {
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


def stored_specification(folder: Path, trust: bool) -> Specification:
    """Specify the policy in `folder`. It plays in any market with the spaces it was made for.

    Raises:
        InputError: If the files are missing or damaged.
    """
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"holds no {DESCRIPTION}. Give the folder of a run that made a policy.")
    description = read_document(folder / DESCRIPTION)
    role: Any = description.get("role")
    if description.get("format") != POLICY_FORMAT or role not in get_args(Role):
        raise InputError(
            f"{DESCRIPTION}: format {shown(description.get('format'))} with role {shown(role)} is "
            "unknown to this release. Upgrade pseudomarket-env."
        )
    run = _document(folder / RUN)
    own = _document(folder / SCENARIO)
    file = TABLE if role in _TABLE_READERS else ARCHIVE
    with about(file):
        if not (folder / file).is_file():
            raise InputError(DAMAGED)
        content = (
            (folder / file).read_bytes() if file == TABLE else _actor(folder / file, role, trust)
        )

    def in_market(scenario: Scenario, loading: LoadOptions) -> Roles:
        wanted = describe(role, scenario)
        if differing := [key for key, value in wanted.items() if description.get(key) != value]:
            raise InputError(
                f"this policy was made for other spaces: its {' and '.join(differing)} differ from "
                "this scenario's. Its own is in its scenario.json."
            )
        with about(file):
            if isinstance(content, bytes):
                made: Any = _TABLE_READERS[role](content, scenario)
            else:
                made, shapes = content
                if shapes != (len(wanted["observation_names"]), _options(role, scenario)):
                    raise InputError(DAMAGED)
        roles = made_specification(role, made).in_market(scenario, loading)
        return replace(roles, warnings=tuple(_differences(own, run, scenario, role != "bidder")))

    return Specification(in_market)


def made_specification(role: Role, made: Any) -> Specification:
    """Specify a table or an actor that one of the commands has made."""

    def in_market(scenario: Scenario, loading: LoadOptions) -> Roles:
        meaning = describe(role, scenario)
        if role in _TABLE_READERS:
            return Roles(partial(_first_seat_only, made), meaning=meaning)
        from pseudomarket_env.agents.networks import policies  # imports torch

        if role == "team":
            return side_roles(TEAM, scenario, lambda _: Teammate(made, scenario), meaning=meaning)
        if role == "attacker":
            plain = partial(policies.network_policy, policies.Network(made), scenario)
            return Roles(as_attacker=plain, meaning=meaning)
        if role in ATTACKER_ROLES:
            attacker = partial(policies.AttackerWithHistory, made, scenario, "watch" in role)
            return Roles(as_attacker=attacker, meaning=meaning)
        actor = replace(made, greedy=bool(loading.deterministic))
        if role == "defender":
            return Roles(partial(Defender, actor, scenario), meaning=meaning)
        network = policies.Network(actor)
        return Roles(partial(policies.network_policy, network, scenario), meaning=meaning)

    return Specification(in_market, role)


def _document(path: Path) -> dict[str, Any]:
    """Read a file of the run that the policy can do without. If it cannot be read, it is empty."""
    try:
        return read_document(path, limit=2**30)
    except InputError:
        return {}


def _differences(
    stored: dict[str, Any], run: dict[str, Any], scenario: Scenario, has_victim: bool
) -> Iterator[str]:
    """Yield warnings if the run had another victim or mechanism, which its spaces do not show."""
    number = stored.get("first_agent")
    if has_victim and isinstance(number, int) and number != scenario.first_agent:
        yield (
            f"It was made with bidder_{number} as the victim (--seat), and here that is "
            f"{scenario.agents[0]}."
        )
    was, now = str(stored.get("mechanism", DEFAULT)), scenario.mechanism
    digests = run.get(MECHANISM_DIGESTS)
    if isinstance(digests, dict) and was in digests and not now.is_built_in:
        # A user's mechanism is compared by its content. Its rules may have been edited under the
        # same name, and two names may lead to the same file.
        if digests[was] != now.snapshot.digest:
            yield f"It was made for the mechanism {was} as it was then, and the rules here differ."
    elif stored and was != now:
        yield f"It was made for the mechanism {was}, and here that is {now}."


def _actor(path: Path, role: str, trust: bool) -> tuple[Any, tuple[int, int]]:
    """Read the network in policy.zip. Return its actor, and its numbers of inputs and actions."""
    # These imports load torch, which is slow, so they wait until a network is needed.
    from pseudomarket_env.agents.networks.actors import DiscreteActor
    from pseudomarket_env.agents.networks.sb3_actors import sb3_actor
    from pseudomarket_env.agents.networks.sb3_archive import read_archive

    policy, exploration, *_ = read_archive(path, trust)
    # An attacker always takes its likeliest action, as it did when it was measured. Against a fixed
    # victim, randomising gains it nothing.
    actor = sb3_actor(policy, exploration, role in ATTACKER_ROLES)
    if not isinstance(actor, DiscreteActor) or policy.observation_space.shape is None:
        raise InputError(DAMAGED)
    return actor, (*policy.observation_space.shape, policy.action_space.n)


def _options(role: str, scenario: Scenario) -> int:
    """Return the number of actions that a network of that role has."""
    if role in ATTACKER_ROLES:
        return len(attack_actions(scenario))
    actions = DiscreteActions(scenario)
    return len(actions.grid) + 1 if role == "defender" else len(actions)


def _first_seat_only(policy: Policy, seat: int) -> Policy:
    if seat != 0:
        raise InputError(
            "A solved or planned policy is a table for the first seat, and can take no other."
        )
    return policy
