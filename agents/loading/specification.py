"""A policy before it is bound: its `Specification`, and its `Roles` in one market."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

from pseudomarket_env.agents.sides import TEAM, Place, grid_of
from pseudomarket_env.agents.team import team_of
from pseudomarket_env.envs.attack_game import Attacker, policies_of
from pseudomarket_env.errors import InputError
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile, profile
from pseudomarket_env.scenarios.model import Scenario

NO_DIGEST = ""
"""The `digest` of a built-in or shipped policy, which needs no fingerprint."""


class Unstated(IntEnum):
    """The default of `deterministic`. It equals False, but can be told from an explicit False."""

    AS_LOADED = 0
    """A network samples, unless `load_policy` has loaded it as deterministic."""


AS_LOADED = Unstated.AS_LOADED
Deterministic = bool | Unstated


class LoadOptions(NamedTuple):
    """The user's choices for loading policies."""

    trust: bool = False
    """Whether a file may be unpickled, which can run any code in it."""
    deterministic: Deterministic = AS_LOADED
    """Whether a network takes its likeliest action, instead of sampling as in training."""
    seed: int | None = None
    """A command's seed, which seeds the global generators while a maker is called."""


@dataclass(frozen=True)
class Roles:
    """The sides that a policy can play in one market.

    Attributes:
        in_seat: Makes the policy for a seat. None if it cannot play a seat.
        as_attacker: Makes the policy that runs all the rivals. None if it cannot do that.
        each_seat: Whether `in_seat` may give different policies to bidders who are alike, so that
            it must be called for every seat.
        meaning: What its actions rest on in this market, such as the price grid. Once loaded here,
            it can move only to a market in which that is equal.
        warnings: Messages about what the user asked for and may not be getting.
    """

    in_seat: Callable[[int], Policy] | None = None
    as_attacker: Callable[[], Policy] | None = None
    each_seat: bool = False
    meaning: object = None
    warnings: tuple[str, ...] = ()

    def make(self, seat: int | None, name: str = "it") -> Profile:
        """Make the policy for `seat`, or with None the one that runs all the rivals.

        Raises:
            InputError: If it cannot play that side. The message calls it `name`.
        """
        if seat is not None and self.in_seat:
            return profile(self.in_seat(seat)).warned(*self.warnings)
        if seat is None and self.as_attacker:
            return profile(self.as_attacker()).warned(*self.warnings)
        if seat is None:
            whole = " For all the rivals, give it without loading it." if self.each_seat else ""
            raise InputError(f"{name} bids in one seat. Give the seat's number.{whole}")
        raise InputError(
            f"{name} was made for the attacker's spaces: it runs all the rivals at once, and "
            "cannot take one seat. To play against it in your own loop, give it to Bidder-v0 "
            "as `rivals`."
        )


@dataclass(frozen=True)
class Specification:
    """A policy that is bound to no market and no side.

    Its files have been read and its networks copied, so it can be sent to a worker with
    cloudpickle. A maker has not been called yet.

    Attributes:
        in_market: Gives its roles in a market, or raises `InputError` if it cannot play there.
        name: What reports call it.
        digest: The hash of its files, `NO_DIGEST`, or None if only play can tell it from another.
        calls_maker: Whether `in_market` may call a maker, which may train for a long time.
    """

    in_market: Callable[[Scenario, LoadOptions], Roles]
    name: str = "it"
    digest: str | None = None
    calls_maker: bool = False

    def settled(self, scenario: Scenario, loading: LoadOptions) -> Self:
        """Return a specification for that market alone, which calls no maker a second time."""
        roles = self.in_market(scenario, loading)
        return replace(self, in_market=lambda *same: roles)


def side_roles(
    side: Place, scenario: Scenario, make: Callable[[Place], Policy], **fields: Any
) -> Roles:
    """Return the roles of a policy that has the spaces of one of the three `SIDES`.

    `make` makes the policy for a place on that side, and `fields` are further fields of `Roles`.
    """
    fields = {"meaning": grid_of(scenario, side)} | fields

    def member(seat: int | None = None) -> Policy:
        return team_of(make(TEAM), scenario, seat)

    if side == TEAM:
        return Roles(member, member, each_seat=True, **fields)
    return Roles(None, lambda: make(None), **fields) if side is None else Roles(make, **fields)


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
