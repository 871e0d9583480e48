"""What a policy is: found out once, when it is loaded, and kept beside it.

A policy is what it does. Closed forms and fast paths belong to the built-in classes as they are
written, so a subclass, a wrapper or an object with a replaced method gets none of them.
"""

import copy
import inspect
import re
import traceback
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.policy import Bids, Policy

_PACKAGE = "pseudomarket_env."
_FLAGS = re.compile("((episode|env|reset|done)_)?(dones?|masks?|starts)|episode_start")
_NEVER_RESET = (
    "Its reset does not take `starting`, so it is never called. If it has memory, give it "
    "reset(starting), which gets a boolean for each row whose episode begins."
)


class Memory(Enum):
    """Whether a policy's bids depend on its earlier calls."""

    NONE = auto()
    DECLARED = auto()
    """It has `reset(starting)`."""
    UNDECLARED = auto()
    """It has no such method, but was seen to answer one observation in two ways."""


@dataclass(frozen=True)
class Profile:
    """A policy with what is known about it. It plays as the policy does.

    Attributes:
        policy: The policy itself.
        built_in: The same object if it is of one of this package's classes and unchanged, and
            otherwise None. Whoever takes a shortcut for a class asks this.
        memory: Whether it remembers earlier rounds.
        states_probabilities: Whether it has `probabilities`, so that it may be judged exactly.
        inherits_probabilities: Whether those were written apart from its `bid`, as in a subclass
            or a wrapper, so that nobody has vouched for them.
        thread_safe: Whether deep copies of it can play at the same time.
        ignores_observations: Whether no observations need be made for it.
        notes: What had to be assumed about it.
        warnings: Where it may not be played as the user meant. Environments warn of these.
        name: What to call it if it raises an error, which is then reported as bad input.
    """

    policy: Any
    built_in: Policy | None
    memory: Memory
    states_probabilities: bool
    inherits_probabilities: bool
    thread_safe: bool
    ignores_observations: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    name: str | None = None

    @property
    def has_memory(self) -> bool:
        return self.memory is not Memory.NONE

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        bids: Bids = self.policy.bid(observations, rng)
        return bids

    def probabilities(self, observations: Observations) -> Floats:
        chances: Floats = self.policy.probabilities(observations)
        return chances

    def reset(self, starting: Flags) -> None:
        """Tell the policy in which rows episodes begin, if it can be told."""
        if self.memory is Memory.DECLARED:
            try:
                self.policy.reset(starting)
            except Exception as error:
                self.fail(error, "in reset, before an episode's first round")

    def fail(self, error: Exception, when: str) -> NoReturn:
        """Raise the policy's `error` again, saying which policy it was and `when`."""
        kind = type(self.policy).__name__
        if isinstance(error, InputError):
            raise InputError(
                f"{self.name or f'the policy {kind}'} failed {when}: {error}"
            ) from error
        if self.name is None:
            error.add_note(f"The policy, a {kind}, failed {when}.")
            raise error
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"{self.name} raised {type(error).__name__} {when}, at {Path(place.filename).name} "
            f"line {place.lineno}: {error}"
        ) from error

    def for_one_batch(self) -> "Profile":
        """Return a copy if the policy has memory, so that no two batches of markets share it."""
        if not self.has_memory:
            return self
        try:
            return copy.deepcopy(self)
        except Exception as error:
            raise InputError(
                "each batch of markets plays its own copy of a policy with memory, and copying "
                f"this one raised {type(error).__name__}: {error}. Give it a __deepcopy__ that "
                "shares what cannot be copied."
            ) from error

    def warned(self, *warnings: str) -> "Profile":
        """Return this profile with more warnings."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *warnings])))


def profile(policy: Policy) -> Profile:
    """Find out what `policy` is. One that has been loaded is a `Profile` already."""
    if isinstance(policy, Profile):
        return policy
    ours, declared = has_built_in_class(policy), declares_memory(policy)
    built_in = ours and not has_replaced_method(policy, (_PACKAGE,))
    return Profile(
        policy=policy,
        built_in=policy if built_in else None,
        memory=Memory.DECLARED if declared else Memory.NONE,
        states_probabilities=callable(getattr(policy, "probabilities", None)),
        inherits_probabilities=not _defined_together(policy, "bid", "probabilities"),
        # Other people's code may share state that no copy shows.
        thread_safe=built_in and getattr(policy, "thread_safe", True),
        ignores_observations=built_in and getattr(policy, "IGNORES_OBSERVATIONS", False),
        notes=tuple(getattr(policy, "notes", ())) if ours else (),
        warnings=unused_reset(policy),
    )


def has_replaced_method(thing: object, packages: tuple[str, ...]) -> bool:
    """Return whether a method of `thing` was replaced, on the object or in its own class.

    `packages` are the prefixes of the modules in which the class's public methods are written.
    """
    if replaced_on(thing):
        return True
    public = (each for name, each in vars(type(thing)).items() if not name.startswith("_"))
    # Static, cached and partial methods keep their function in an attribute.
    functions = (getattr(each, "__func__", getattr(each, "func", each)) for each in public)
    methods = (each for each in functions if callable(each) and not isinstance(each, type))
    return not all(is_written_in(each, packages) for each in methods)


def _defined_together(thing: object, first: str, second: str) -> bool:
    """Whether the object, or the first of its classes to define either method, defines both."""
    for owner in (thing, *type(thing).__mro__):
        if defined := {first, second} & getattr(owner, "__dict__", {}).keys():
            return len(defined) == 2
    return False


def replaced_on(thing: object) -> frozenset[str]:
    """Return the names of the methods of its class that this one object has replaced."""
    own = getattr(thing, "__dict__", ())
    return frozenset(name for name in own if callable(getattr(type(thing), name, None)))


def has_built_in_class(thing: object) -> bool:
    """Return whether its class is one of this package's."""
    return type(thing).__module__.startswith(_PACKAGE)


def is_written_in(function: object, packages: tuple[str, ...]) -> bool:
    """Return whether a function's code is in one of `packages`, whatever name it has borrowed."""
    # functools.wraps copies __module__, but a function's globals are always its own.
    return str(getattr(function, "__globals__", {}).get("__name__")).startswith(packages)


def unused_reset(thing: object) -> tuple[str, ...]:
    """Return a warning if it has a `reset` that will never be called, and otherwise nothing."""
    unused = callable(getattr(thing, "reset", None)) and not declares_memory(thing)
    return (_NEVER_RESET,) if unused else ()


def declares_memory(thing: object) -> bool:
    """Return whether it has `reset(starting)`, by that name or one like `dones` or `mask`.

    A `reset(seed)` or a bare `reset()` is something else.
    """
    if not callable(reset := getattr(thing, "reset", None)):
        return False
    try:
        first = next(iter(inspect.signature(reset).parameters.values()))
    except (StopIteration, ValueError):
        return False
    if first.default is first.empty:
        like_starting = re.search("start|mask|done", first.name)
    else:
        # An optional parameter may well be something else, such as `start_price` or `done=False`.
        like_starting = _FLAGS.fullmatch(first.name) if first.default is None else None
    return first.kind is not first.KEYWORD_ONLY and (
        first.name == "starting" or bool(like_starting)
    )
