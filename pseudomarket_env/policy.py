"""The protocol that scripted, solved and learned policies share."""

import copy
import inspect
import re
from typing import NamedTuple, Protocol, TypeGuard, runtime_checkable

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Ints, Observations
from pseudomarket_env.errors import InputError


class Bids(NamedTuple):
    """One bid per observation: a price per round in credits, and a duration (0 is a pass)."""

    prices: Floats
    durations: Ints


class Policy(Protocol):
    """Anything that turns observations shaped (batch, fields) into bids.

    One with memory also has `reset(starting)`: see `Remembers`.
    """

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        """Bid once for each row, drawing any randomness from `rng`."""
        ...


@runtime_checkable
class StatesProbabilities(Protocol):
    """A seat's policy that can be judged exactly, because it says how it draws its bids."""

    def probabilities(self, observations: Observations) -> Floats:
        """The chance of each of the seat's discrete actions, shaped (batch, actions)."""
        ...


class Remembers(Policy, Protocol):
    """A policy with memory. Each batch of markets plays its own copy, with one call a round."""

    def reset(self, starting: Flags) -> None:
        """Called before the first bid and whenever episodes begin, with a flag for each row."""
        ...


def has_memory(policy: object) -> TypeGuard[Remembers]:
    """Whether it has `reset(starting)`, by that or a like name. `reset(seed)` is another thing."""
    if not callable(reset := getattr(policy, "reset", None)):
        return False
    first = next(iter(inspect.signature(reset).parameters.values()), None)
    if first is None or first.name == "starting":
        return first is not None
    return first.default is first.empty and bool(re.search("start|mask|done", first.name))


def own_copy(policy: Policy) -> Policy:
    """The policy for one batch of markets: a copy if it has memory, and else itself."""
    if not has_memory(policy):
        return policy
    try:
        return copy.deepcopy(policy)
    except Exception as error:
        raise InputError(
            f"each batch of markets plays its own copy of a policy with memory, and copying this "
            f"one raised {type(error).__name__}: {error}. Give it a __deepcopy__ that shares what "
            "cannot be copied."
        ) from error


def has_built_in_class(policy: object) -> bool:
    """Whether its class is one of this package's."""
    return type(policy).__module__.startswith("pseudomarket_env.")


def is_built_in(policy: object) -> bool:
    """Whether it also bids as that class does."""
    return has_built_in_class(policy) and "bid" not in getattr(policy, "__dict__", ())


def is_thread_safe(policy: object) -> bool:
    """Whether deep copies can play at once. Others' code may share state that no copy shows."""
    return is_built_in(policy) and getattr(policy, "thread_safe", True)
