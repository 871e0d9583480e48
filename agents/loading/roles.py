"""What a found policy can be used for, and how learned ones are to be loaded."""

from collections.abc import Callable
from typing import NamedTuple

from pseudomarket_env.policy import Policy


class Roles(NamedTuple):
    """Makers of the policy for a seat, and of the one that runs all the rivals. One may be None."""

    in_seat: Callable[[int], Policy] | None = None
    as_attacker: Callable[[], Policy] | None = None


class LoadedPolicy(NamedTuple):
    """A policy that has been loaded already, under its name in reports."""

    name: str
    roles: Roles


class LoadOptions(NamedTuple):
    """The user's choices for policies that come from files."""

    trust: bool = False
    """Allow unpickling, which can run any code in the file."""
    deterministic: bool = False
    """Take a network's likeliest action, instead of sampling as in training."""
