"""A short hash of a policy's content, by which a resumed run notices that the policy has changed.

The fingerprint of a file is a hash of its bytes. The fingerprint of an object covers all that can
be reached from it: its attributes and weights, and the code of the user's own classes and functions
with the globals that they use. It leaves out whatever differs between two processes anyway, such as
addresses, the order of sets and the states of random generators. Hashing a pickle would not work,
because a pickle depends on those things, and names a class without including its code.
"""

import copyreg
import dis
import hashlib
import importlib.util
import os
import random
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from pseudomarket_env.agents.loading.catalog import (
    BUILT_IN,
    PolicySource,
    attacker_policy,
    built_in_name,
    existing_path,
    loaded_policy,
    maker_of,
    policy_name,
)
from pseudomarket_env.agents.loading.origins import Origin
from pseudomarket_env.agents.loading.pretrained import PRETRAINED
from pseudomarket_env.agents.loading.roles import LoadOptions
from pseudomarket_env.agents.loading.run_folders import ARCHIVE, TABLE
from pseudomarket_env.agents.networks.sb3_statistics import find_statistics
from pseudomarket_env.envs.attack_game import policies_of
from pseudomarket_env.policy_profile import has_built_in_class, profile
from pseudomarket_env.scenarios.model import Scenario

_OBJECT, _PARTIAL = "object:", "?"
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_SB3 = ("stable_baselines3.", "sb3_contrib.")
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def fingerprint(source: PolicySource, contents: Iterable[object]) -> str | None:
    """Return the fingerprint of a policy's file, or else of `contents`.

    `contents` is what the source gives when it is loaded (see `contents_of`), and is read only if
    there is no file. A built-in or shipped policy needs no fingerprint, and gets None.
    """
    if of_a_file := file_fingerprint(source):
        return of_a_file
    if built_in_name(source) in (*BUILT_IN, PRETRAINED):
        return None
    total, partial = hashlib.sha256(), False
    for content in contents:
        total.update((hasher := _Hasher()).digest(content))
        partial |= hasher.partial
    return f"{_OBJECT}{total.hexdigest()[:16]}{_PARTIAL * partial}"


def file_fingerprint(source: PolicySource) -> str | None:
    """Return the hash of the files that `source` names, or None if it names none."""
    named = isinstance(source, str | os.PathLike) and built_in_name(source) not in BUILT_IN
    if not (named and (path := existing_path(policy_name(source)))):
        return None
    digest = hashlib.sha256()
    for file in [path / ARCHIVE, path / TABLE] if path.is_dir() else [path, find_statistics(path)]:
        if file and file.is_file():
            with file.open("rb") as content:
                digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()[:16]


def is_of_an_object(fingerprint: str | None) -> bool:
    """Return whether it is an object's fingerprint, which may change with package versions."""
    return str(fingerprint).startswith(_OBJECT)


def is_partial(fingerprint: str | None) -> bool:
    """Return whether the fingerprint leaves out parts of the object that could not be read."""
    return str(fingerprint).endswith(_PARTIAL)


def contents_of(
    source: PolicySource, scenarios: Iterable[Scenario], loading: LoadOptions, attacks: bool = False
) -> Iterator[object]:
    """Yield the objects to hash for a policy that is not a file.

    The first is its maker, or None. Then comes the policy itself: once for each of `scenarios` if
    it is made anew for each market, and otherwise only once. If it `attacks` and may differ by
    seat, every rival's policy is included.
    """
    yield maker_of(source)
    for scenario in scenarios:
        try:
            roles = (loaded := loaded_policy(source, scenario, loading)).roles
            if attacks and roles.each_seat:
                lineup = attacker_policy(loaded, scenario)
                made: object = [profile(each).policy for each in policies_of(lineup)]
            else:
                made = roles.make(scenario, 0 if roles.in_seat else None).policy
        except Exception:  # The command reports this when it comes to that market.
            continue
        yield made
        if roles.remake is None:
            return


def is_users_module(names: dict[str, Any]) -> bool:
    """Return whether the module with these globals is the user's own code.

    That means it is not part of this package, of the standard library or of an installed one.
    """
    package, file = str(names.get("__name__")).partition(".")[0], names.get("__file__")
    if not isinstance(file, str):  # A notebook has no file, and nor has a built-in module.
        return package == "__main__" or package not in sys.modules
    installed = file.startswith(_STANDARD_LIBRARY) or _PACKAGE_FOLDERS & set(Path(file).parts)
    return package != "pseudomarket_env" and not installed


class _Hasher:
    """Hashes an object from the hashes of its parts. `partial` says if any could not be read."""

    def __init__(self) -> None:
        self.partial = False
        # Hashes are cached by id. Each object is kept alive beside its hash, so that no other
        # object can take its id.
        self._known: dict[int, tuple[object, bytes]] = {}

    def digest(self, thing: Any) -> bytes:
        if thing is None or type(thing) in (bool, int, float, complex, str):
            return hashlib.sha256(repr(thing).encode()).digest()
        if id(thing) not in self._known:
            # This placeholder ends the recursion if the object contains itself.
            self._known[id(thing)] = thing, b"a cycle"
            total = hashlib.sha256()
            try:
                for part in self._parts(thing):
                    total.update(part if isinstance(part, bytes) else self.digest(part))
            except Exception:  # such as a lock, an open file or a session of another runtime
                self.partial = True
            self._known[id(thing)] = thing, total.digest()
        return self._known[id(thing)][1]

    def _parts(self, thing: Any) -> Iterator[Any]:
        """Yield what identifies `thing`, as bytes or as further objects to hash."""
        torch: Any = sys.modules.get("torch")
        if isinstance(thing, (Origin, *_GENERATORS)) or (
            torch and isinstance(thing, torch.Generator)
        ):
            yield from ()
        elif isinstance(thing, bytes | bytearray):
            yield bytes(thing)
        elif isinstance(thing, np.ndarray):
            yield from (str(thing.dtype), thing.shape)
            yield thing.tolist() if thing.dtype.hasobject else thing.tobytes()
        elif torch and isinstance(thing, torch.Tensor):
            yield from (str(thing.dtype), tuple(thing.shape))
            yield thing.detach().cpu().contiguous().flatten().view(torch.uint8).numpy()
        elif type(thing) in (list, tuple):
            yield from (len(thing), *map(self.digest, thing))
        elif type(thing) is dict:
            yield from (self.digest(part) for entry in thing.items() for part in entry)
        elif isinstance(thing, set | frozenset):
            yield from sorted(map(self.digest, thing))
        elif isinstance(thing, Scenario):
            yield thing.model_dump()
        elif isinstance(thing, _CODE):
            yield from _code_parts(thing)
        else:
            yield from _object_parts(thing)


_CODE = (
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    type,
    property,
    staticmethod,
    classmethod,
    cached_property,
)


def _object_parts(thing: Any) -> Iterator[Any]:
    """Yield an object's class and what pickle would store of it, leaving out its caches."""
    kind = type(thing)
    yield kind
    if kind.__module__.startswith(("functools", "numba")) and hasattr(thing, "__wrapped__"):
        # A cached or compiled function is identified by the function that it wraps.
        yield thing.__wrapped__
        return
    if kind.__module__.startswith(_SB3) and kind.__module__.endswith(".distributions"):
        # An SB3 distribution holds only the tensors of the last forward pass. Its trained
        # parameters belong to the policy, and are hashed there.
        return
    reducer = copyreg.dispatch_table.get(kind)
    reduced: Any = reducer(thing) if reducer else thing.__reduce_ex__(4)
    if isinstance(reduced, str):
        yield reduced
        return
    arguments, state, more = reduced[1], reduced[2] if len(reduced) > 2 else None, reduced[3:]
    if isinstance(state, dict):
        state = {key: value for key, value in state.items() if not _is_passing(thing, key)}
    yield from (arguments, state, *(list(each) for each in more if isinstance(each, Iterator)))


def _is_passing(thing: Any, key: Any) -> bool:
    """Return whether mere use changes this attribute: a cache of ours, or torch's `training`."""
    if has_built_in_class(thing):
        return isinstance(getattr(type(thing), str(key), None), cached_property)
    return key == "training" and hasattr(thing, "_modules")


def _code_parts(thing: Any) -> Iterator[Any]:
    """Yield the user's own code in full, and any other code by its name and closure."""
    if isinstance(thing, ModuleType):
        yield thing.__name__
        yield _members(thing) if is_users_module(vars(thing)) else None
    elif isinstance(thing, CodeType):
        yield from (thing.co_code, thing.co_consts, thing.co_names)
    elif isinstance(thing, MethodType):
        yield from (thing.__func__, thing.__self__)
    elif isinstance(thing, FunctionType):
        yield thing.__qualname__
        yield [cell.cell_contents for cell in thing.__closure__ or ()]
        if is_users_module(thing.__globals__):
            yield from _function_parts(thing)
    elif isinstance(thing, type):
        yield thing.__qualname__
        module = sys.modules.get(thing.__module__)
        if module is None or is_users_module(vars(module)):
            yield from (thing.__bases__, _members(thing))
    else:
        yield [getattr(thing, name, None) for name in ("fget", "func", "__func__")]


def _members(owner: type | ModuleType) -> dict[str, Any]:
    """Return the members of a class or module, without bookkeeping such as `__doc__`."""
    return {
        name: each
        for name, each in vars(owner).items()
        if isinstance(each, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _function_parts(function: FunctionType) -> Iterator[Any]:
    """Yield a function's code, its default arguments and the globals that it uses.

    Raises:
        LookupError: If it imports a module of the user's when it runs. That module cannot be
            followed, so the fingerprint is marked as partial.
    """
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    steps = list(_instructions(function.__code__))
    loaded, attributes, imported = (
        {step.argval for step in steps if step.opname in operations}
        for operations in (
            ("LOAD_GLOBAL", "LOAD_NAME"),
            ("LOAD_ATTR", "LOAD_METHOD"),
            ("IMPORT_NAME",),
        )
    )
    yield _used_from(function.__globals__, loaded, attributes)
    for package in {name.partition(".")[0] for name in imported}:
        origin = getattr(importlib.util.find_spec(package), "origin", None)
        if package not in sys.stdlib_module_names and is_users_module(
            {"__name__": package, "__file__": origin or ""}
        ):
            raise LookupError("What a function imports only when it runs cannot be read here.")


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the bytecode of `code`, and of the functions that are defined inside it."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _used_from(
    names: dict[str, Any], used: set[str], attributes: set[str], depth: int = 3
) -> dict[str, Any]:
    """Return the globals in `names` that some code uses.

    For a module of the user's, as in `settings.PRICE`, only the `attributes` that the code reads
    are taken, so that an unrelated edit to that module does not change the fingerprint.
    """
    found = {name: names[name] for name in sorted(used & names.keys())}
    for name, each in found.items():
        if depth and isinstance(each, ModuleType) and is_users_module(vars(each)):
            found[name] = _used_from(vars(each), attributes, attributes, depth - 1) or each
    return found
