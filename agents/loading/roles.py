"""`Roles`, which says what sides a policy's source can play, and the options for loading it."""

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
    """The default of `deterministic`. It equals False, but can be told from an explicit False."""

    AS_LOADED = 0
    """A network samples, unless `load_policy` has loaded it as deterministic."""


AS_LOADED = Unstated.AS_LOADED
Deterministic = bool | Unstated


class LoadOptions(NamedTuple):
    """The user's choices for loading networks."""

    trust: bool = False
    """Whether a file may be unpickled, which can run any code in it."""
    deterministic: Deterministic = AS_LOADED
    """Whether a network takes its likeliest action, instead of sampling as in training."""


@dataclass(frozen=True)
class Roles:
    """How to make the policy of one source for each side of a market, and for other markets.

    Attributes:
        in_seat: Makes the policy for a scenario and a seat. None if it cannot play a seat.
        as_attacker: Makes the policy that runs all the rivals. None if it cannot do that.
        each_seat: Whether `in_seat` may give different policies to bidders who are alike, so that
            it must be called for every seat.
        any_market: Whether those two functions work in every market, as for the built-in names.
        remake: Finds the roles anew for another market or other options. None if that cannot be
            done.
        spaces: Gives a value for a scenario. The policy can play in another market only if that
            value is the same there. None if there is no such condition.
        deterministic: The option that a network was loaded with. None if it makes no difference.
        warnings: Messages about ways in which the policy may not play as the user meant.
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
        """Make the policy for `seat`, or with None the one that runs all the rivals.

        Raises:
            InputError: If the source cannot play that side. The message calls it `name`.
        """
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
                "cannot take one seat. To play against it in your own loop, give it to Bidder-v0 "
                "as `rivals`."
            )
        return profile(self.in_seat(scenario, seat)).warned(*self.warnings)


class LoadedPolicy(NamedTuple):
    """The roles of a source that was already found for the market at hand, and its name."""

    name: str
    roles: Roles


def itself(policy: Policy, scenario: Scenario, seat: int | None = None) -> Policy:
    """Return `policy`. This stands in `Roles` where a lambda could not be pickled."""
    return policy


def attacker_layout(scenario: Scenario) -> tuple[int, ...]:
    """Return what decides the meaning of the attacker's actions.

    That is a seat's `action_layout` and the reserve, at which the attacker's long bookings begin.
    """
    return *action_layout(scenario), millionths(scenario.reserve)


def side_roles(side: Place, make: Callable[[Scenario, Place], Policy], **fields: Any) -> Roles:
    """Return the roles of a policy that has the spaces of one of the three `SIDES`.

    `make` makes the policy for a place on that side, and `fields` are further fields of `Roles`.
    """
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
    """Return a report's notes on these policies, which are given by their names in the report."""
    notes = (
        Note(NoteCode.POLICY, f"About {name}: {text}")
        for name, attacker in policies.items()
        for each in map(profile, policies_of(attacker))
        for text in (*each.notes, *each.warnings)
    )
    return tuple(dict.fromkeys(notes))


def warn_about(name: str, policy: Attacker) -> None:
    """Issue a policy's warnings as Python warnings, for callers that write no report."""
    texts = (text for each in policies_of(policy) for text in profile(each).warnings)
    for text in dict.fromkeys(texts):
        warnings.warn(f"About {name}: {text}", stacklevel=3)
