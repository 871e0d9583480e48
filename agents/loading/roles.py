"""What a found policy can be used for, and how learned ones are to be loaded."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from pseudomarket_env.policy import Policy, has_built_in_class, has_memory


class Roles(NamedTuple):
    """Makers of the policy for a seat, and of the one that runs all the rivals. One may be None."""

    in_seat: Callable[[int], Policy] | None = None
    as_attacker: Callable[[], Policy] | None = None


class LoadedPolicy(NamedTuple):
    """A policy that has been loaded already, under its name in reports."""

    name: str
    roles: Roles


class LoadedRole(NamedTuple):
    """The side that `load_policy` made a policy for: a seat, or with None all the rivals."""

    seat: int | None
    seats: int
    remake: Callable[[int], Policy] | None

    def roles(self, policy: Policy) -> Roles:
        if self.seat is None:
            return Roles(as_attacker=partial(itself, policy))
        return Roles(in_seat=partial(self._in_seat, policy))

    def _in_seat(self, policy: Policy, seat: int) -> Policy:
        return self.remake(seat) if self.remake and self.seat != seat < self.seats else policy


class LoadOptions(NamedTuple):
    """The user's choices for policies that come from files."""

    trust: bool = False
    """Allow unpickling, which can run any code in the file."""
    deterministic: bool = False
    """Take a network's likeliest action, instead of sampling as in training."""


def itself(policy: Policy, seat: int | None = None) -> Policy:
    """For the roles of a policy that needs no making. Unlike a lambda, it can be pickled."""
    return policy


def policy_notes(policies: Mapping[str, object]) -> tuple[str, ...]:
    """What had to be assumed about each policy, or lineup of them, under its name."""
    notes = []
    for name, each in policies.items():
        for policy in each.values() if isinstance(each, Mapping) else [each]:
            own = getattr(policy, "notes", ())
            if has_built_in_class(policy):
                notes += [f"About {name}: {note}" for note in own]
            if callable(getattr(policy, "reset", None)) and not has_memory(policy):
                notes.append(
                    f"About {name}: Its reset does not take `starting`, so it is never called."
                )
    return tuple(dict.fromkeys(notes))
