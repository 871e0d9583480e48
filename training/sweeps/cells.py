"""Serialises one cell of a sweep, so that a worker needs none of the driver's files."""

import importlib
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterable, Mapping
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
    attacker_policy,
    built_in_name,
    seat_policy,
    specify,
)
from pseudomarket_env.agents.loading.fingerprints import fingerprint
from pseudomarket_env.agents.loading.specification import NO_DIGEST, Specification
from pseudomarket_env.agents.memory_check import guarded, guarded_attacker
from pseudomarket_env.errors import about
from pseudomarket_env.importing import REFERENCE
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.keywords import load_options
from pseudomarket_env.training.results.files import as_json
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.runs.records import REPORT

Files = dict[str, bytes]
"""The content of a cell's files, by their paths within the cell's folder."""


PLAYED = "fingerprints.json"
"""The file in a cell's folder with the fingerprints of the policies that are not files."""

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


def specified(side: str, source: PolicySource, trust: bool) -> PolicySource:
    """Read a policy on the driver, since a worker may not see its files. A built-in name stays."""
    with about(side):
        return source if built_in_name(source) in BUILT_IN else specify(source, trust)


def digest_of(policy: PolicySource) -> str | None:
    """Return the `digest` of what `specified` gave, which is None if only play can tell it."""
    return policy.digest if isinstance(policy, Specification) else NO_DIGEST


def calls_maker(policy: PolicySource) -> bool:
    """Return whether trying what `specified` gave would call a maker, which may train for long."""
    return isinstance(policy, Specification) and policy.calls_maker


def pack(
    command: Callable[..., Report] | None,
    scenario: Scenario,
    job: Mapping[str, Any],
    sources: Iterable[PolicySource],
    storing: bool,
) -> bytes:
    """Serialise one call of a command, for `run_cell` to make on a worker.

    Args:
        command: The function to call. With None, the cell only makes its policies.
        scenario: Its first argument.
        job: Its keywords, with what `specified` gave under "victim" and "attackers".
        sources: The policies as the user gave them, whose code may have to travel.
        storing: Whether the cell's files are to include `PLAYED`.
    """
    # A worker may be unable to import the user's modules, so their code is sent along.
    own = {module for source in sources for module in _users_modules(source)}
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        content = cloudpickle.dumps((command, scenario, job, storing))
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


def _files(
    command: Callable[..., Report] | None, scenario: Scenario, job: dict[str, Any], storing: bool
) -> Files:
    """Make each of the cell's policies once. Return their fingerprints and the command's files."""
    loading, policies, played = load_options(job), [job["victim"], *job.get("attackers", ())], []
    for place, policy in enumerate(policies):
        if not isinstance(policy, Specification):
            continue
        if policy.calls_maker:  # Only a library that is imported already can be seeded.
            importlib.import_module("torch")
        with about("attacker" if place else "victim"):
            policies[place] = policy = policy.settled(scenario, loading)
            if storing and policy.digest is None:
                if place:
                    made = guarded_attacker(attacker_policy(policy, scenario), scenario)
                else:
                    made = guarded(seat_policy(policy, scenario, 0), scenario, 0)
                played.append(fingerprint(policy, made, scenario, attacks=place > 0))
    job |= {"victim": policies[0]} | ({"attackers": policies[1:]} if policies[1:] else {})
    files = {PLAYED: as_json(played).encode()} if played else {}
    return files | (_outputs(command, scenario, job) if command else {})


def _outputs(command: Callable[..., Report], scenario: Scenario, job: dict[str, Any]) -> Files:
    if "steps" not in job:  # Only `attack` has more files to keep than its report.
        return {REPORT: as_json(command(scenario, **job).to_dict()).encode()}
    with tempfile.TemporaryDirectory() as name:
        command(scenario, out=name, **job)
        paths = (path for path in Path(name).rglob("[!.]*") if path.is_file())
        return {path.relative_to(name).as_posix(): path.read_bytes() for path in paths}


def _release() -> str:
    return metadata.version("pseudomarket-env")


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
    installed = file.startswith(_STANDARD_LIBRARY) or _PACKAGE_FOLDERS & set(Path(file).parts)
    ours = name.partition(".")[0] == "pseudomarket_env"
    own = sys.modules.get(name) is module and not (installed or ours)
    return file if file.endswith(".py") and own else ""
