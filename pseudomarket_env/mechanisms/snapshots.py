"""Copies a mechanism's functions, with the helpers and constants that they use, as they are now.

Everything later works on this copy, the snapshot. So the trial rounds, the compiled kernels and a
sweep's workers all have the same rules, even if the user then edits the file or changes a variable
in a notebook. The snapshot's digest is a hash of all that was copied, and so detects an edit.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, EnumType
from numbers import Number
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.mechanisms.interface import Mechanism

RULES = ("valid", "priority", "charge", "account")

_LIBRARIES = ("builtins", "cmath", "math", "numba", "numpy", "operator", "random")
"""Numba has versions of its own of these modules' functions, so they are not copied."""


class Snapshot:
    """A copy of a mechanism that no longer depends on the module in which it was written.

    Two snapshots are equal if their digests are.

    Attributes:
        mechanism: The copied `Mechanism`.
        functions: Every copied function, including the helpers that the rules call.
        names: Every global name, attribute name and string constant in those functions' code. It
            shows which fields of the records the rules can read.
        uncopied: The names that refer to objects which cannot be copied or hashed. A mechanism that
            has any is refused when it is compiled.
        digest: A hash of the code and its constants. Comments, docstrings and line numbers do not
            affect it.
    """

    def __init__(self, mechanism: Mechanism) -> None:
        self._copies: dict[FunctionType, FunctionType] = {}
        self._hash, self.names = hashlib.sha256(type(mechanism).__name__.encode()), set[str]()
        self.uncopied, self._name = set[str](), ""
        rules = {rule: self._copied(getattr(mechanism, rule), []) for rule in RULES}
        for rule, function in rules.items():
            if not isinstance(function, FunctionType):
                raise InputError(
                    f"{rule} must be a function, made with def or lambda, not {shown(function)}."
                )
        self.mechanism = replace(mechanism, **rules)
        self.functions, self.digest = list(self._copies.values()), self._hash.hexdigest()[:16]
        del self._copies, self._hash  # They hold the originals, and cannot be pickled.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def _copied(self, value: Any, names: list[str]) -> Any:
        """Return a copy of a value that a rule refers to, and add the value to the digest.

        `names` are the names in the code that uses `value`. Of a user's module, only the attributes
        with these names are copied. If the value cannot be copied, `self._name`, the name by which
        it was reached, is added to `uncopied`.
        """
        # If the user has already applied `numba.njit`, take the Python function inside.
        value = getattr(value, "py_func", value)
        if isinstance(value, FunctionType) and not _is_library(value.__module__):
            return self._function(value)
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            return self._module(value, names)
        if isinstance(value, np.ndarray):
            self._note(value.dtype, value.shape, value.tobytes())
            return value.copy()
        if isinstance(value, tuple):
            self._note(len(value), getattr(value, "_fields", None))
            return getattr(value, "_make", tuple)([self._copied(each, names) for each in value])
        if isinstance(value, EnumType):
            self._note(*value)
        elif not _is_constant(value):
            self.uncopied.add(self._name)
        else:
            # The repr of a module or a library's function would have a path or an address.
            self._note(getattr(value, "__name__", value), getattr(value, "_fields", None))
        return value

    def _function(self, function: FunctionType) -> FunctionType:
        """Return a copy of a function, with its own copies of its globals, closure and defaults."""
        # A function that was met before is hashed by its position, which also ends any recursion.
        if function in self._copies:
            self._note(list(self._copies).index(function))
            return self._copies[function]
        codes, cells = list(_codes(function.__code__)), function.__closure__ or ()
        names = [name for code in codes for name in code.co_names]
        for code in codes:
            constants = [_comparable(each, function) for each in code.co_consts]
            self._note(code.co_code, code.co_exceptiontable, code.co_names, *constants)
            self._note(code.co_argcount, code.co_kwonlyargcount, code.co_varnames)
            self.names.update(code.co_names, (each for each in constants if isinstance(each, str)))
        scope: dict[str, Any] = {"__name__": __name__}  # Numba imports a function's module.
        closure = tuple(CellType() for _ in cells)
        copy = self._copies[function] = FunctionType(function.__code__, scope, closure=closure)
        # Numba names machine code after this, and two mechanisms' `charge` must not share a name.
        copy.__qualname__ = f"{function.__module__}.{function.__qualname__}"
        self._name = function.__name__
        copy.__defaults__ = self._copied(function.__defaults__, names)
        defaults = (function.__kwdefaults__ or {}).items()
        copy.__kwdefaults__ = dict(self._copied(tuple(defaults), names)) or None
        for name in dict.fromkeys(names):
            if name in function.__globals__:
                self._note(name)
                self._name = name
                scope[name] = self._copied(function.__globals__[name], names)
        for name, own, cell in zip(function.__code__.co_freevars, closure, cells, strict=True):
            self._name = name
            own.cell_contents = self._copied(cell.cell_contents, names)
        return copy

    def _module(self, module: ModuleType, names: list[str]) -> ModuleType:
        """Return a stand-in for a user's module, with copies of the attributes in `names`."""
        copy = ModuleType("part of a module")
        for name in dict.fromkeys(names):
            if name in vars(module):
                self._note(name)
                self._name = name
                others = [each for each in names if each != name]  # Modules may import each other.
                setattr(copy, name, self._copied(vars(module)[name], others))
        return copy

    def _note(self, *parts: object) -> None:
        """Add `parts` to the digest."""
        self._hash.update(repr(parts).encode())


def _comparable(constant: object, function: FunctionType) -> object:
    """Return a constant of a code object in a form whose repr is the same in every process.

    Nested code is hashed separately, and the docstring must not count, so both become None.
    """
    if isinstance(constant, CodeType) or constant is function.__doc__:
        return None
    return sorted(constant, key=repr) if isinstance(constant, frozenset) else constant


def _is_constant(value: object) -> bool:
    """Return whether a value is fully and lastingly identified by its repr or its name."""
    if isinstance(value, Number | np.generic | str | Enum | ModuleType | np.ufunc | None):
        return True
    module = str(getattr(value, "__module__", None))
    of_a_library = _is_library(module.lstrip("_")) and not module.startswith("numba")
    is_record = isinstance(value, type) and issubclass(value, tuple)
    return is_record or (callable(value) and of_a_library)


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _codes(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and those of the functions and comprehensions nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)
