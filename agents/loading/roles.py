"""What a found policy can be used for, and how networks are to be loaded."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

from pseudomarket_env.agents.sides import TEAM, Place
from pseudomarket_env.agents.team import team_of
from pseudomarket_env.envs.attack_game import Attacker, policies_of
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import action_layout
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile, profile
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.model import Scenario


class Unstated(IntEnum):
    """The default of `deterministic`. It equals False, but can be told from a given False."""

    AS_LOADED = 0
    """A network samples, unless `load_policy` has loaded it as deterministic."""


AS_LOADED = Unstated.AS_LOADED
Deterministic = bool | Unstated


class LoadOptions(NamedTuple):
    """The user's choices for loading networks."""

    trust: bool = False
    """Allow unpickling, which can run any code in the file."""
    deterministic: Deterministic = AS_LOADED
    """Take a network's likeliest action, instead of sampling as in training."""


@dataclass(frozen=True)
class Roles:
    """How to make a found policy for each side of a market, and where else it can go.

    Attributes:
        in_seat: Makes it for a scenario and a seat. None if it cannot take a seat.
        as_attacker: Makes the policy that runs all the rivals. None if it cannot.
        each_seat: Whether bidders who are alike may still get different policies from `in_seat`.
        any_market: Whether the two makers serve in every market, as they do for the built-in names.
        remake: Finds the policy anew for another market or other options, where that can be done.
        spaces: What another market must have in common with this one for the policy to play there.
        deterministic: What a network was loaded with. None where that makes no difference.
        warnings: Where it may not be played as the user meant.
    """

    in_seat: Callable[[Scenario, int], Policy] | None = None
    as_attacker: Callable[[Scenario], Policy] | None = None
    each_seat: bool = False
    any_market: bool = False
    remake: "Callable[[Scenario, LoadOptions], Roles] | None" = None
    spaces: Callable[[Scenario], object] | None = None
    deterministic: bool | None = None
    warnings: tuple[str, ...] = ()

    def make(self, scenario: Scenario, seat: int | None, name: str = "it") -> Profile:
        """Make the policy for `seat`, or with None the one that runs all the rivals."""
        if seat is None:
            if self.as_attacker is None:
                whole = (
                    " For all the rivals, give it as it is, without loading it." * self.each_seat
                )
                raise InputError(f"{name} bids in one seat. Give the seat's number.{whole}")
            return profile(self.as_attacker(scenario)).warned(*self.warnings)
        if self.in_seat is None:
            raise InputError(
                f"{name} was made for the attacker's spaces: it runs all the rivals at once, and "
                "cannot take one seat."
            )
        return profile(self.in_seat(scenario, seat)).warned(*self.warnings)


class LoadedPolicy(NamedTuple):
    """A policy that has been found already for the market at hand, under its name in reports."""

    name: str
    roles: Roles


def itself(policy: Policy, scenario: Scenario, seat: int | None = None) -> Policy:
    """For the roles of a policy that needs no making. Unlike a lambda, it can be pickled."""
    return policy


def attacker_layout(scenario: Scenario) -> tuple[int, ...]:
    """Return the attacker's `action_layout`. Its long bookings begin at the reserve."""
    return *action_layout(scenario), millionths(scenario.reserve)


def side_roles(side: Place, make: Callable[[Scenario, Place], Policy], **fields: Any) -> Roles:
    """Return the roles of a policy for the spaces of one of `SIDES`, with other `fields`."""
    if side is None:
        return Roles(None, partial(_for_all, make), spaces=attacker_layout, **fields)
    if side == TEAM:
        member = partial(_in_team, make)
        return Roles(member, member, each_seat=True, spaces=action_layout, **fields)
    return Roles(make, spaces=action_layout, **fields)


def _for_all(make: Callable[[Scenario, Place], Policy], scenario: Scenario) -> Policy:
    return make(scenario, None)


def _in_team(
    make: Callable[[Scenario, Place], Policy], scenario: Scenario, seat: int | None = None
) -> Policy:
    return team_of(make(scenario, TEAM), scenario, seat)


def policy_notes(policies: Mapping[str, Attacker]) -> tuple[Note, ...]:
    """Return the notes and warnings on each policy, or lineup of them, under its name."""
    notes = (
        Note(NoteCode.POLICY, f"About {name}: {text}")
        for name, attacker in policies.items()
        for each in map(profile, policies_of(attacker))
        for text in (*each.notes, *each.warnings)
    )
    return tuple(dict.fromkeys(notes))


def warn_about(name: str, policy: Attacker) -> None:
    """Issue a policy's warnings, in a place that has no report to put them in."""
    texts = (text for each in policies_of(policy) for text in profile(each).warnings)
    for text in dict.fromkeys(texts):
        warnings.warn(f"About {name}: {text}", stacklevel=3)
