"""Lists the built-in mechanisms, and resolves what a user gives as a scenario's `mechanism`.

That may be a built-in name, a `module:attribute` reference or a `Mechanism` object. Each becomes a
`NamedMechanism`.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import cloudpickle

from pseudomarket_env.errors import InputError, about, shown, suggestion
from pseudomarket_env.importing import REFERENCE, import_afresh
from pseudomarket_env.mechanisms.first_price import FIRST_PRICE
from pseudomarket_env.mechanisms.interface import Mechanism
from pseudomarket_env.mechanisms.max_min_fair import MAX_MIN_FAIR
from pseudomarket_env.mechanisms.quota import QUOTA
from pseudomarket_env.mechanisms.round_robin import ROUND_ROBIN
from pseudomarket_env.mechanisms.second_price import SECOND_PRICE
from pseudomarket_env.mechanisms.snapshots import RULES, Snapshot

_PRICES = {"price", "cost", "highest_losing_price", "lowest_winning_price"}
"""The fields through which a mechanism's functions can learn a price."""


class NamedMechanism(str):
    """A mechanism's name, as a string that also carries a snapshot of its rules.

    Being a string, it is written to JSON as the name alone, while copies and pickles of a scenario
    keep the rules. A user's mechanism in a stored report has a name and no rules, because reading a
    report must run no code.

    The properties that say what the rules read, such as `reads_prices`, look for the fields' names
    in the rules' code. They can be true needlessly, if a name is used but has no effect.
    """

    _snapshot: Snapshot | None
    stored_digest: str | None = None
    """For a name from a run folder, the digest that the rules had when the run was made."""

    def __new__(cls, name: str, mechanism: Mechanism | None) -> Self:
        """Take a snapshot of the rules as they are now. With None, keep only the name."""
        named = super().__new__(cls, name)
        named._snapshot = None if mechanism is None else Snapshot(mechanism)
        return named

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a user's rules by value, so that a worker needs no file or notebook for them."""
        if self.is_built_in:
            return find_mechanism, (str(self),)
        state = {"stored_digest": self.stored_digest}
        return _unpickled, (str(self), cloudpickle.dumps(self._snapshot)), state

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def is_loaded(self) -> bool:
        """Whether it carries its rules, and is not only a name from a stored report."""
        return self._snapshot is not None

    @property
    def snapshot(self) -> Snapshot:
        """The rules. Raises `InputError` if they have not been loaded."""
        if self._snapshot is None:
            raise untrusted(self)
        return self._snapshot

    @property
    def is_built_in(self) -> bool:
        return BUILT_IN.get(self) is self

    @cached_property
    def key(self) -> str:
        """The key under which its compiled kernels are kept. Editing the rules changes it."""
        return f"{'built_in' if self.is_built_in else 'own'}_{self.snapshot.digest}"

    @property
    def is_default(self) -> bool:
        """Whether it is the first-price auction, which the theorems and fast solvers assume."""
        return self is DEFAULT

    @cached_property
    def reads_prices(self) -> bool:
        """Whether the rules read a price. If they do not, all prices have the same effect."""
        return not self.snapshot.names.isdisjoint(_PRICES)

    @property
    def ranks_by_account(self) -> bool:
        """Whether a bid's priority can depend on its bidder's account or on what she has used."""
        rules = self.snapshot.mechanism
        # With `priority` in place of every rule, the snapshot lists only the names that it uses.
        alone = Snapshot(replace(rules, **dict.fromkeys(RULES, rules.priority)))  # type: ignore[arg-type]
        return not alone.names.isdisjoint({"account", "used"})

    @property
    def has_prices_between(self) -> bool:
        """Whether a rival may gain from a price between the grid's, as under unknown rules."""
        return not self.is_default and (self._snapshot is None or self.reads_prices)

    @property
    def reads_turns(self) -> bool:
        """Whether the rules read whose turn it is, which tells otherwise equal bidders apart."""
        return "has_turn" in self.snapshot.names

    @property
    def reads_rounds(self) -> bool:
        """Whether its rules can differ from one round to another."""
        return self.reads_turns or "round" in self.snapshot.names


BUILT_IN = {
    name: NamedMechanism(name, mechanism)
    for name, mechanism in {
        "first-price": FIRST_PRICE,
        "second-price": SECOND_PRICE,
        "max-min-fair": MAX_MIN_FAIR,
        "quota": QUOTA,
        "round-robin": ROUND_ROBIN,
    }.items()
}
DEFAULT = BUILT_IN["first-price"]


def find_mechanism(source: object, run_code: bool = True) -> NamedMechanism:
    """Return the mechanism that `source` is or names. A user's file is read anew each time.

    If `run_code` is false, a user's mechanism is not imported, and the result is only its name.
    """
    if isinstance(source, NamedMechanism):
        return source
    if isinstance(source, Mechanism):
        return NamedMechanism(_name_of(source), source)
    if not isinstance(source, str):
        raise InputError(f"must be a name, module:attribute or a Mechanism, not {shown(source)}.")
    if built_in := BUILT_IN.get(_spelled(source)):
        return built_in
    if not run_code:
        return NamedMechanism(source, None)
    if not (reference := REFERENCE.fullmatch(source := source.strip())):
        if source.endswith(".py"):
            raise InputError(f"name the mechanism in the file too, as in {source}:mechanism.")
        raise InputError(
            f"no mechanism {shown(source)}. {suggestion(_spelled(source), BUILT_IN)} Name one of "
            "your own as module:attribute, as in examples/all_pay.py:mechanism."
        )
    with about(source):
        found = import_afresh(**reference.groupdict())
        if not isinstance(found, Mechanism):
            raise InputError(
                f"{shown(found)} is no mechanism. Make one with "
                "pseudomarket_env.Mechanism(valid=..., priority=..., charge=...)."
            )
        return NamedMechanism(source, found)


def names_code(source: object) -> bool:
    """Return whether `source` names a user's code that would have to be run to get its rules."""
    if isinstance(source, NamedMechanism):
        return not source.is_loaded
    return isinstance(source, str) and bool(REFERENCE.fullmatch(source.strip()))


def untrusted(name: str) -> InputError:
    """Return the error for a file that names a mechanism's code without being trusted."""
    return InputError(
        f"mechanism: {shown(str(name))} is code, which a file may not run unasked. If you trust "
        "it, add --trust, or in Python trust=True."
    )


def _spelled(name: str) -> str:
    return re.sub(r"[ _]+", "-", name.strip().lower())


def _name_of(mechanism: Mechanism) -> str:
    """Return the mechanism's `name`, or else `module:variable` for a global that holds it.

    The global is looked for in the modules of its functions. Without one, the name is "unnamed".
    """
    if _spelled(name := str(mechanism.name)) in BUILT_IN:
        raise InputError(f"{shown(name)} is a built-in mechanism. Give yours another name.")
    for function in (mechanism.charge, mechanism.valid, mechanism.priority):
        scope: Mapping[str, object] = getattr(function, "__globals__", {})
        variables = (key for key, value in scope.items() if value is mechanism and key[0] != "_")
        if not name and (variable := next(variables, None)):
            name = f"{scope.get('__name__')}:{variable}"
    return name or "unnamed"


def _unpickled(name: str, snapshot: bytes) -> NamedMechanism:
    named = NamedMechanism(name, None)
    named._snapshot = cloudpickle.loads(snapshot)
    return named
