"""Imports an object that a user names as `module:attribute` or as `file.py:attribute`."""

import importlib
import importlib.util
import os
import re
import runpy
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any

from pseudomarket_env.errors import InputError, shown, suggestion

REFERENCE = re.compile(r"(?P<module>\w[\w.]*|.+\.py):(?P<attribute>\w[\w.]*)")


def import_object(module: str, attribute: str) -> Any:
    """Return an attribute of a module or of a .py file. The module may be in the current folder."""
    return _imported(module, attribute, lambda: vars(importlib.import_module(module)))


def import_afresh(module: str, attribute: str) -> Any:
    """Do as `import_object` does, but run the source as it is now, ignoring earlier imports.

    A user who edits a mechanism and names it again in the same process then gets the edited one.
    Single-file modules in the same folder are read again too, in case the module imports them.
    Their earlier entries in `sys.modules` are restored afterwards.
    """
    folder, writing = _folder(module), sys.dont_write_bytecode
    # Python trusts cached bytecode if the source has the same size and modification second, so a
    # quick edit could go unnoticed. Writing no bytecode avoids that.
    sys.dont_write_bytecode = True
    earlier = _take_out_modules(folder)
    try:
        return _imported(module, attribute, lambda: _run_source(module))
    finally:
        sys.dont_write_bytecode = writing
        _take_out_modules(folder)
        sys.modules.update(earlier)


def seen_from(folder: Path, reference: str) -> str:
    """Resolve a `module:attribute` reference that was written in a file in `folder`.

    If the module is a file in that folder, the result names it by its path. Otherwise the reference
    is returned unchanged, and is later looked up in the usual way.
    """
    module, _, attribute = reference.rpartition(":")
    beside = folder / (module if module.endswith(".py") else f"{module}.py")
    return f"{beside}:{attribute}" if folder != Path() and os.path.isfile(beside) else reference  # noqa: PTH113


def _folder(module: str) -> Path:
    return Path(module).absolute().parent if module.endswith(".py") else Path.cwd()


def _take_out_modules(folder: Path) -> dict[str, Any]:
    """Remove from `sys.modules` the modules that are single files in `folder`, and return them."""
    files = {str(path): path.stem for path in folder.glob("*.py") if path.stem != "__main__"}
    names = [
        name
        for file, name in files.items()
        if getattr(sys.modules.get(name), "__file__", "") == file
    ]
    return {name: sys.modules.pop(name) for name in names}


def _run_source(module: str) -> Mapping[str, Any]:
    """Run a module's source anew, without adding it to `sys.modules`, and return its globals."""
    loaded = sys.modules.get(module)
    if module == "__main__" or (loaded and not getattr(loaded, "__spec__", None)):
        # The running script or a notebook cannot be run again, so use its present globals.
        return vars(loaded)
    spec = importlib.util.find_spec(module)
    if not (spec and str(spec.origin).endswith(".py")):
        return vars(importlib.import_module(module))
    names = vars(importlib.util.module_from_spec(spec))
    exec(compile(Path(str(spec.origin)).read_bytes(), str(spec.origin), "exec"), names)
    return names


def _imported(module: str, attribute: str, names_of_module: Callable[[], Mapping[str, Any]]) -> Any:
    """Return the attribute, with the module's folder on `sys.path` during the import.

    A .py file is run directly, and `names_of_module` gives the globals of any other module. A
    failed import or a missing attribute becomes an `InputError`.
    """
    folder = str(_folder(module))
    sys.path.insert(0, folder)
    try:
        importlib.invalidate_caches()
        if module.endswith(".py"):
            names: Mapping[str, Any] = runpy.run_path(module, run_name=Path(module).stem)
        else:
            names = names_of_module()
    except Exception as error:
        raise InputError(f"importing {module} raised {type(error).__name__}: {error}") from error
    finally:
        with suppress(ValueError):
            sys.path.remove(folder)
    first, _, rest = attribute.partition(".")
    if first not in names:
        hint = suggestion(first, (name for name in names if not name.startswith("_")))
        raise InputError(f"{module} has no {shown(first)}. {hint}")
    try:
        return attrgetter(rest)(names[first]) if rest else names[first]
    except AttributeError as error:
        raise InputError(f"{error}.") from None
