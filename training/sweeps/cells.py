"""Serialises one cell of a sweep, so that a worker needs none of the driver's files."""

import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from functools import partial
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from pseudomarket_env.agents.loading.catalog import (
    BUILT_IN,
    PolicySource,
    built_in_name,
    loaded_policy,
    maker_of,
)
from pseudomarket_env.agents.loading.fingerprints import is_users_module
from pseudomarket_env.agents.loading.roles import LoadOptions
from pseudomarket_env.importing import REFERENCE
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.files import as_json
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.runs.records import REPORT

Files = dict[str, bytes]
"""The content of a cell's files, by their paths within the cell's folder."""


def pack(
    command: Callable[..., Report],
    scenario: Scenario,
    loading: LoadOptions,
    arguments: Mapping[str, Any],
    makers_travel: bool = False,
) -> bytes:
    """Serialise one call of a command, for `run_cell` to make on a worker.

    Args:
        command: The function to call.
        scenario: Its first argument.
        loading: How to load the policies.
        arguments: Its keywords. The policies under "victim" and "attackers" are loaded here,
            because the worker may not see their files.
        makers_travel: Whether a function or class that makes a policy is sent uncalled, so that any
            training that it does happens on the worker.
    """
    sources = [arguments["victim"], *arguments.get("attackers", ())]
    victim, *attackers = (
        (makers_travel and maker_of(source)) or _loaded(source, scenario, loading)
        for source in sources
    )
    job = {**arguments, "victim": victim} | ({"attackers": attackers} if attackers else {})
    # A worker may be unable to import the user's modules, so their code is sent along.
    own = {module for source in sources for module in _users_modules(source)}
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        content = cloudpickle.dumps((command, scenario, job))
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    # The version is outside the job, so a worker can compare it before unpickling the rest.
    packed: bytes = cloudpickle.dumps((_release(), content))
    return packed


def run_cell(packed: bytes) -> Files:
    """Run a packed cell on a worker, and return the files to store for it."""
    release, content = cloudpickle.loads(packed)
    if release != _release():
        raise RuntimeError(f"a worker has pseudomarket-env {_release()}, and the driver {release}")
    with redirect_stdout(sys.stderr):  # A user's prints would corrupt the --json output.
        return _files(*cloudpickle.loads(content))


def _files(command: Callable[..., Report], scenario: Scenario, job: dict[str, Any]) -> Files:
    if "steps" not in job:  # Only `attack` has more files to keep than its report.
        return {REPORT: as_json(command(scenario, **job).to_dict()).encode()}
    with tempfile.TemporaryDirectory() as name:
        command(scenario, out=name, **job)
        paths = (path for path in Path(name).rglob("[!.]*") if path.is_file())
        return {path.relative_to(name).as_posix(): path.read_bytes() for path in paths}


def _release() -> str:
    return metadata.version("pseudomarket-env")


def _loaded(source: PolicySource, scenario: Scenario, loading: LoadOptions) -> PolicySource:
    if built_in_name(source) in BUILT_IN:
        return source
    return loaded_policy(source, scenario, loading)


def _users_modules(source: PolicySource) -> list[ModuleType]:
    """Return the imported modules from the folder that holds a policy's code.

    Installed packages are left out, since the workers are expected to have them.
    """
    if isinstance(source, Mapping):
        return [module for each in source.values() for module in _users_modules(each)]
    source = source.func if isinstance(source, partial) else source
    reference = REFERENCE.fullmatch(source) if isinstance(source, str) else None
    name = reference["module"] if reference else getattr(source, "__module__", "")
    home = sys.modules.get(name.partition(".")[0])
    if not (file := name if name.endswith(".py") else _own_file(home)):
        return []
    folder = Path(file).absolute().parent
    folder = folder.parent if hasattr(home, "__path__") else folder
    files = ((module, _own_file(module)) for module in list(sys.modules.values()))
    return [module for module, file in files if file and Path(file).is_relative_to(folder)]


def _own_file(module: ModuleType | None) -> str:
    """Return the source file of a user's module, or "" for an installed one or one of ours."""
    names = getattr(module, "__dict__", {})
    file, name = str(names.get("__file__")), str(names.get("__name__"))
    own = sys.modules.get(name) is module and is_users_module(names)
    return file if file.endswith(".py") and own else ""
