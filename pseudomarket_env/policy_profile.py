"""Inspects a policy once, when it is loaded, and keeps the findings in a `Profile`.

The rest of the package reads the profile to learn whether a policy has memory, whether it states
its probabilities, and whether it is built in. The closed-form results and the fast paths are valid
only for the built-in classes exactly as they are written. A subclass, a wrapper or an object with a
replaced method may bid differently, so it does not count as built in.
"""

import copy
import inspect
import re
import traceback
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, Literal, NoReturn

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Ints, Observations, as_numbers
from pseudomarket_env.errors import InputError, about
from pseudomarket_env.global_generators import borrowed_globals, child_seed, generators_of
from pseudomarket_env.policy import Bids, Policy

_PACKAGE = "pseudomarket_env."
_AS_IT_IS = nullcontext()
_FLAGS = re.compile("((episode|env|reset|done)_)?(dones?|masks?|starts)|episode_start")


OffGrid = Literal["high", "low"]


class Memory(Enum):
    """Whether a policy's bids depend on its earlier calls."""

    NONE = auto()
    DECLARED = auto()
    """It has `reset(starting)`."""
    UNDECLARED = auto()
    """It has no such method, but was seen to give two different answers to one observation."""


@dataclass(frozen=True)
class Profile:
    """A policy together with what is known about it. It can be played in place of the policy.

    Attributes:
        policy: The policy itself.
        built_in: The same object if it is an unmodified instance of one of this package's classes,
            and otherwise None. Code with a shortcut for a particular class must test this
            attribute, and not `policy`.
        memory: Whether the policy remembers earlier rounds.
        states_probabilities: Whether it has `probabilities`, which the exact solvers need.
        inherits_probabilities: False only if `probabilities` and `bid` are defined in the same
            place. In a subclass or a wrapper that overrides just one, the two may disagree.
        thread_safe: Whether deep copies of it can play at the same time.
        ignores_observations: Whether it never reads its observations, so that they need not be
            computed.
        reads_clock: Whether its `bid` takes `clock`. It then counts as stating no probabilities.
        users_code: Whether its bids come from the user's code. That may draw from any generator,
            and may draw one number for its whole batch.
        stray_reset: Whether it has a `reset` that does not take `starting`, and is never called.
        notes: What a reader of its figures should know about it.
        warnings: What the user asked for and may not be getting. Environments issue these as
            warnings.
        name: What to call the policy if it raises an error. With a name, the error is reported as
            an `InputError`. With None, it keeps its own type.
        generators: None in the user's own loop. In a command, the random generators that the policy
            can reach. These and the global ones are then seeded for each call of the user's code.
        off_grid: For the attacker, to which end `between_prices.py` moves its prices, or None.
    """

    policy: Any
    built_in: Policy | None
    memory: Memory
    states_probabilities: bool
    inherits_probabilities: bool
    thread_safe: bool
    ignores_observations: bool
    reads_clock: bool
    users_code: bool
    stray_reset: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    name: str | None = None
    generators: tuple[Any, ...] | None = None
    off_grid: OffGrid | None = None

    @property
    def has_memory(self) -> bool:
        return self.memory is not Memory.NONE

    def bid(
        self, observations: Observations, rng: np.random.Generator, clock: Ints | None = None
    ) -> Bids:
        """Return its bids. `clock` is by row, and is taken to be 0 where no market is in play."""
        with self.seeded(rng):
            return self.call(observations, rng, clock)

    def call(
        self, observations: Observations, rng: np.random.Generator, clock: Ints | None = None
    ) -> Bids:
        """Do as `bid` does, inside a block that is `seeded` already."""
        # The user's code may edit what it is given, and the caller may use that again.
        seen = observations if self.built_in else observations.copy()
        if self.reads_clock:
            clock = np.zeros(len(seen), np.int64) if clock is None else clock.copy()
            bids: Bids = self.policy.bid(seen, rng, clock=clock)
        else:
            bids = self.policy.bid(seen, rng)
        return bids

    def seeded(self, rng: np.random.Generator | None) -> AbstractContextManager[None]:
        """Return a context in which all that the user's code can draw from is fixed by `rng`."""
        if self.generators is None or rng is None or not self.users_code:
            return _AS_IT_IS
        return borrowed_globals(child_seed(rng), self.generators)

    def probabilities(self, observations: Observations) -> Floats:
        if self.built_in:
            chances: Floats = self.policy.probabilities(observations)
            return chances
        with about(f"probabilities() of {type(self.policy).__name__}"):
            return as_numbers(self.policy.probabilities(observations.copy()))

    def reset(self, starting: Flags, rng: np.random.Generator | None = None) -> None:
        """Tell the policy in which rows episodes begin, if it has `reset(starting)`."""
        if self.memory is Memory.DECLARED:
            try:
                with self.seeded(rng):
                    self.policy.reset(starting)
            except Exception as error:
                self.fail(error, "in reset, before an episode's first round")

    def fail(self, error: Exception, when: str) -> NoReturn:
        """Raise the policy's `error` again, adding which policy failed and `when` it did."""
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
            twin = copy.deepcopy(self)
        except Exception as error:
            raise InputError(
                "each batch of markets plays its own copy of a policy with memory, and copying "
                f"this one raised {type(error).__name__}: {error}. Give it a __deepcopy__ that "
                "shares what cannot be copied."
            ) from error
        # A copy has its own attributes, but shares the generators that its functions refer to.
        return replace(twin, generators=generators_of(twin.policy)) if self.generators else twin

    def warned(self, *warnings: str) -> "Profile":
        """Return this profile with more warnings."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *warnings])))


def profile(policy: Policy) -> Profile:
    """Inspect `policy` and return its profile. A `Profile` is returned as it is."""
    if isinstance(policy, Profile):
        return policy
    ours, declared = has_built_in_class(policy), declares_memory(policy)
    built_in = ours and not has_replaced_method(policy, (_PACKAGE,))
    timed = (
        getattr(policy, "reads_clock", False)
        if built_in
        else _takes_clock(getattr(policy, "bid", None))
    )
    return Profile(
        policy=policy,
        built_in=policy if built_in else None,
        memory=Memory.DECLARED if declared else Memory.NONE,
        states_probabilities=callable(getattr(policy, "probabilities", None)) and not timed,
        inherits_probabilities=not _defined_together(policy, "bid", "probabilities"),
        # A user's policy may keep state in globals, which its deep copies would share.
        thread_safe=built_in and getattr(policy, "thread_safe", True),
        ignores_observations=built_in and getattr(policy, "IGNORES_OBSERVATIONS", False),
        reads_clock=timed,
        users_code=not built_in or getattr(policy, "users_code", False),
        stray_reset=has_stray_reset(policy) or (ours and getattr(policy, "stray_reset", False)),
        notes=tuple(getattr(policy, "notes", ())) if ours else (),
    )


def _takes_clock(bid: Any) -> bool:
    try:
        return "clock" in inspect.signature(bid).parameters
    except (TypeError, ValueError):
        return False


def has_replaced_method(thing: object, packages: tuple[str, ...]) -> bool:
    """Return whether a method of `thing` was monkey-patched, on the object or on its class.

    `packages` holds the prefixes of the modules in which the class's public methods were originally
    written. A method whose code comes from any other module counts as replaced.
    """
    if replaced_on(thing):
        return True
    public = (each for name, each in vars(type(thing)).items() if not name.startswith("_"))
    # Static, cached and partial methods keep their function in an attribute.
    functions = (getattr(each, "__func__", getattr(each, "func", each)) for each in public)
    methods = (each for each in functions if callable(each) and not isinstance(each, type))
    return not all(is_written_in(each, packages) for each in methods)


def _defined_together(thing: object, first: str, second: str) -> bool:
    """Return whether two methods are defined in the same place, on the object or in one class."""
    for owner in (thing, *type(thing).__mro__):
        if defined := {first, second} & getattr(owner, "__dict__", {}).keys():
            return len(defined) == 2
    return False


def replaced_on(thing: object) -> frozenset[str]:
    """Return the names of the methods that attributes of this one object override."""
    own = getattr(thing, "__dict__", ())
    return frozenset(name for name in own if callable(getattr(type(thing), name, None)))


def has_built_in_class(thing: object) -> bool:
    """Return whether the object's class is defined in this package."""
    return type(thing).__module__.startswith(_PACKAGE)


def is_written_in(function: object, packages: tuple[str, ...]) -> bool:
    """Return whether a function's code is in one of `packages`, whatever its `__module__` says."""
    # functools.wraps copies __module__, but a function's globals are always its own.
    return str(getattr(function, "__globals__", {}).get("__name__")).startswith(packages)


def has_stray_reset(thing: object) -> bool:
    """Return whether `thing` has a `reset` that does not declare memory, and so is never called."""
    return callable(getattr(thing, "reset", None)) and not declares_memory(thing)


def declares_memory(thing: object) -> bool:
    """Return whether `thing` has `reset(starting)`, which marks a policy with memory.

    The parameter may also have a name like `dones` or `mask`, as in other libraries. A
    `reset(seed)` or a bare `reset()` has another purpose, and does not count.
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
