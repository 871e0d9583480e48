"""One cell of a sweep, packed so that a worker needs none of the driver's files."""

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
"""By their paths within the cell's folder."""


def pack(
    command: Callable[..., Report],
    scenario: Scenario,
    loading: LoadOptions,
    arguments: Mapping[str, Any],
    makers_travel: bool = False,
) -> bytes:
    """The job, with the policies in `victim` and `attackers` loaded, or left to their makers."""
    sources = [arguments["victim"], *arguments.get("attackers", ())]
    victim, *attackers = (
        (makers_travel and maker_of(source)) or _loaded(source, scenario, loading)
        for source in sources
    )
    job = {**arguments, "victim": victim} | ({"attackers": attackers} if attackers else {})
    own = {module for source in sources for module in _users_modules(source)}
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        content = cloudpickle.dumps((command, scenario, job))
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    packed: bytes = cloudpickle.dumps((_release(), content))
    return packed


def run_cell(packed: bytes) -> Files:
    """Do the job, on a worker."""
    release, content = cloudpickle.loads(packed)
    if release != _release():
        raise RuntimeError(f"a worker has pseudomarket-env {_release()}, and the driver {release}")
    with redirect_stdout(sys.stderr):  # what a user's code prints would break --json
        return _files(*cloudpickle.loads(content))


def _files(command: Callable[..., Report], scenario: Scenario, job: dict[str, Any]) -> Files:
    if "steps" not in job:  # only a training has more to keep than its report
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
    """Those from the folder of a policy's code. Installed ones are expected on the workers."""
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
    """Its source file, unless it is installed or ours."""
    names = getattr(module, "__dict__", {})
    file, name = str(names.get("__file__")), str(names.get("__name__"))
    own = sys.modules.get(name) is module and is_users_module(names)
    return file if file.endswith(".py") and own else ""
