"""One cell of a sweep, packed so that a worker needs none of the driver's files."""

import sys
import sysconfig
import tempfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle

from pseudomarket_env.agents.catalog import (
    BEST_RESPONSE,
    BIDDERS,
    SCRIPTED,
    PolicySource,
    built_in_name,
    find_roles,
    policy_name,
)
from pseudomarket_env.agents.imported import REFERENCE
from pseudomarket_env.agents.roles import Found, Loading
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.attacks import attack, evaluate
from pseudomarket_env.training.files import as_json
from pseudomarket_env.training.run_folder import REPORT

Files = dict[str, bytes]
"""By their paths within the cell's folder."""


def pack(command: str, scenario: Scenario, loading: Loading, arguments: Mapping[str, Any]) -> bytes:
    """The job, with the policies in `victim` and `attackers` loaded."""
    sources = [arguments["victim"], *arguments.get("attackers", ())]
    victim, *attackers = (_loaded(source, scenario, loading) for source in sources)
    job = {**arguments, "victim": victim} | ({"attackers": attackers} if attackers else {})
    own = {module for source in sources if (module := _users_module(source))}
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
    command, scenario, job = cloudpickle.loads(content)
    if command == "evaluate":
        return {REPORT: as_json(evaluate(scenario, **job).to_dict()).encode()}
    with tempfile.TemporaryDirectory() as name:
        attack(scenario, out=name, **job)
        paths = (path for path in Path(name).rglob("[!.]*") if path.is_file())
        return {path.relative_to(name).as_posix(): path.read_bytes() for path in paths}


def _release() -> str:
    return metadata.version("pseudomarket-env")


def _loaded(source: PolicySource, scenario: Scenario, loading: Loading) -> PolicySource:
    if built_in_name(source) in (*BIDDERS, *SCRIPTED, BEST_RESPONSE):
        return source
    return Found(policy_name(source), find_roles(source, scenario, loading))


def _users_module(source: PolicySource) -> Any:
    """The module that defines a policy, unless it is installed and so expected on the workers."""
    reference = REFERENCE.fullmatch(source) if isinstance(source, str) else None
    name = reference["module"] if reference else getattr(source, "__module__", "")
    module = sys.modules.get(name)
    file = getattr(module, "__file__", None)
    installed = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    ours = name.partition(".")[0] == "pseudomarket_env"
    return module if file and not ours and not file.startswith(installed) else None
