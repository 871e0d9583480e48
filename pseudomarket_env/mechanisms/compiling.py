"""Compiles a mechanism's Python functions with Numba, or explains which line prevents that."""

import dis
import linecache
import re
import warnings
from typing import Any

import numba
from numba.extending import register_jitable

from pseudomarket_env.errors import InputError
from pseudomarket_env.mechanisms.interface import Bid, Bidder, Market, Outcome
from pseudomarket_env.mechanisms.snapshots import Snapshot

ALLOWED = (
    "A mechanism may use numbers, arithmetic, comparisons, if, for and while, min, max, abs and "
    "round, the math module, constants that are numbers, tuples or NumPy arrays, and plain "
    "functions of its own that do the same. It may not use other objects, files or random numbers."
)

_BID = (Bid(0.0, 0, 0.0), Bidder(0.0, 0.0, 0.0, 0.0, False), Market(0, 0, 0, 0, 0.0, 0.0, 0))
_ARGUMENTS = {"valid": _BID, "priority": _BID, "charge": (*_BID, Outcome(False, 0.0, 0.0))}
"""Sample arguments for each rule, from which Numba takes the types. The values do not matter."""
_PLACE = re.compile(r'File "([^"]+)", line (\d+)')

_compiled: dict[str, dict[str, Any]] = {}


def compiled_rules(snapshot: Snapshot) -> dict[str, Any]:
    """Return `valid`, `priority` and `charge` as Numba functions, which compile on first use."""
    if snapshot.digest not in _compiled:
        for function in snapshot.functions:
            # This lets compiled code call the plain helper functions that the rules use.
            register_jitable(boundscheck=True)(function)
        _compiled[snapshot.digest] = {
            rule: numba.njit(forceinline=True, boundscheck=True)(getattr(snapshot.mechanism, rule))
            for rule in _ARGUMENTS
        }
    return _compiled[snapshot.digest]


def check_compiles(snapshot: Snapshot) -> None:
    """Compile the rules now. If one cannot be compiled, raise `InputError` naming the line."""
    for function in snapshot.functions:
        code = function.__code__
        for step in dis.get_instructions(function):
            if (name := step.argval) in (*code.co_names, *code.co_freevars) and step.positions:
                place = source_line(code.co_filename, step.positions.lineno or code.co_firstlineno)
                if _is_chance(name, function.__globals__.get(name)):
                    raise InputError(f"it draws random numbers, at {place}. {ALLOWED}")
                if name in snapshot.uncopied and step.positions.lineno:
                    raise InputError(f"{name} cannot be compiled, at {place}. {ALLOWED}")
    if snapshot.uncopied:
        raise InputError(
            f"{min(snapshot.uncopied)} uses an object that cannot be compiled. {ALLOWED}"
        )
    for rule, kernel in compiled_rules(snapshot).items():
        if not hasattr(kernel, "compile"):  # under NUMBA_DISABLE_JIT
            return
        try:
            with warnings.catch_warnings(action="ignore"):
                kernel.compile(tuple(map(numba.typeof, _ARGUMENTS[rule])))
        except Exception as error:  # Numba's errors have no common base class.
            place = _blamed_line(snapshot, rule, str(error))
            raise InputError(f"{rule} cannot be compiled, at {place}. {ALLOWED}") from error
        if not isinstance(
            kernel.nopython_signatures[0].return_type, numba.types.Number | numba.types.Boolean
        ):
            place = _blamed_line(snapshot, rule, "")
            raise InputError(f"{rule} must return a number in every case, and may not: {place}.")


def _is_chance(name: str, value: object) -> bool:
    """Return whether a name in a rule refers to a source of random numbers.

    Numba would compile it, but no seed of ours would control it, and no figure would be exact.
    """
    owner = type(getattr(value, "__self__", value))  # random.random is a method.
    names = (name, getattr(value, "__name__", ""), owner.__module__)
    return any("random" in str(each).split(".") for each in names)


def source_line(file: str, number: int) -> str:
    """Return a line's file, number and text, as error messages show them."""
    linecache.checkcache(file)
    text = linecache.getline(file, number).strip()
    return f"{file} line {number}" + (f" (`{text[:120]}`)" if text else "")


def _blamed_line(snapshot: Snapshot, rule: str, message: str) -> str:
    """Return the line of the user's code that Numba's error `message` points to.

    Numba names the innermost line first. If it names none, the rule's first line is returned.
    """
    codes = [function.__code__ for function in snapshot.functions]
    for file, number in _PLACE.findall(message):
        # Numba shortens a path to one from the current folder.
        for code in codes:
            if code.co_filename.endswith(file.lstrip("./")):
                return source_line(code.co_filename, int(number))
    code = getattr(snapshot.mechanism, rule).__code__
    return source_line(code.co_filename, code.co_firstlineno)
