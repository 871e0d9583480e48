"""Reads the JSON files of a run folder, as this release or an earlier one wrote them."""

import os
import platform
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any, cast

from pydantic import TypeAdapter, ValidationError

from pseudomarket_env.agents.loading.catalog import BUILT_IN, built_in_name, load_policy
from pseudomarket_env.agents.loading.pretrained import PRETRAINED
from pseudomarket_env.agents.loading.run_folders import ATTACKER_ROLES, DESCRIPTION
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.importing import REFERENCE
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.documents import read_document
from pseudomarket_env.scenarios.loading import RUN, as_written
from pseudomarket_env.scenarios.model import STORED, Scenario
from pseudomarket_env.training.results.result import FORMAT, AnyResult, WithPolicy, attach

Folder = str | os.PathLike[str]

REPORT = "report.json"
FINGERPRINTS = "policy_hashes"
"""The key in run.json for the fingerprints of the policies that the run was given."""
RESUMABLE = ("attack", "benchmark", "defend", "selfplay", "sweep")

_PACKAGES = (
    "pseudomarket-env",
    "gymnasium",
    "numba",
    "numpy",
    "pettingzoo",
    "sb3-contrib",
    "scipy",
    "stable-baselines3",
    "torch",
)
_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def present_versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that a figure may depend on."""
    packages = {package: metadata.version(package) for package in _PACKAGES}
    return {"python": platform.python_version(), **packages}


def read_stored(path: Path) -> dict[str, Any]:
    """Read a JSON file of a run folder. Raise `InputError` if its format is unknown."""
    data = read_document(path, limit=2**30)
    if data.get("format") != FORMAT:
        raise InputError(
            f"{path}: format {shown(data.get('format'))} is unknown to this release. Upgrade "
            "pseudomarket-env."
        )
    return data


def read_run(folder: Path) -> dict[str, Any]:
    """Return the folder's run.json, with what earlier releases left out of it filled in."""
    run = read_stored(folder / RUN)
    if isinstance(run.get("hyperparameters"), dict):
        run["hyperparameters"] = _before_they_existed(run) | run["hyperparameters"]
    if run.get("command") == "benchmark":
        run[FINGERPRINTS] = _fingerprints_in_cells(folder, run) | run.get(FINGERPRINTS, {})
    return run


def is_from_first_release(run: dict[str, Any]) -> bool:
    """Return whether release 0.1 began this run, in a command whose defaults have changed since."""
    return run.get("command") in ("attack", "defend", "sweep") and "planner_states" not in run


def _before_they_existed(run: dict[str, Any]) -> dict[str, Any]:
    """Return the hyperparameters added in later releases, at the values older runs implied."""
    algorithm, values = run.get("algo"), dict[str, Any](nudge=0)
    if algorithm != "dqn":
        values["control_variate"] = False
    if algorithm in ("ppo", "maskable-ppo"):
        values["tailored"] = False
    if algorithm == "maskable-ppo" and run.get("command") in ("attack", "sweep"):
        values |= {"rough_steps": 0, "fine_steps": 10**12}
    return values


def market_entry(side: str, market: str) -> str:
    """Return the name under which a benchmark keeps one side's fingerprint in one market."""
    return f"the {side} in {market}"


def _fingerprints_in_cells(folder: Path, run: dict[str, Any]) -> dict[str, str]:
    """Read the fingerprints that release 0.2 kept in a benchmark's cells, for files only."""
    sides = [
        side
        for side in ("victim", "attacker")
        if run.get(side)
        and built_in_name(run[side]) not in (*BUILT_IN, PRETRAINED)
        and not REFERENCE.fullmatch(str(run[side]))
    ]
    found: dict[str, str] = {}
    for path in folder.glob("cells/*/policies.json"):
        if len(hashes := read_document(path).get("hashes", [])) == len(sides):
            names = (market_entry(side, path.parent.name) for side in sides)
            found |= dict(zip(names, hashes, strict=True))
    return found


def can_resume(folder: Path) -> bool:
    """Return whether the folder holds an unfinished run of a command that has `--resume`."""
    if (folder / REPORT).exists():
        return False
    try:
        return read_stored(folder / RUN).get("command") in RESUMABLE
    except InputError:
        return False


def stored_result(folder: Path, kind: type[AnyResult]) -> AnyResult:
    """Read the folder's report.json as an instance of `kind`, with any policy attached."""
    if not (path := folder / REPORT).exists():
        mend = "Finish it with --resume." if can_resume(folder) else "Run it again in a new folder."
        raise InputError(f"{folder}: the run has no report yet. {mend}")
    data = read_stored(path)
    with suppress(AttributeError, TypeError):  # The validation says where the file is damaged.
        for report in [data, *data.get("reports", ())]:
            as_written(report.get("scenario"), folder)
    try:
        result: Any = _adapter(kind).validate_python(data, context=STORED)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}: damaged at {shown(where)}.") from None
    if isinstance(result, WithPolicy) and (folder / DESCRIPTION).is_file():
        attach(result, policy=partial(_stored_policy, folder.absolute(), vars(result)["scenario"]))
    return cast(AnyResult, result)


def _stored_policy(folder: Path, scenario: Scenario) -> Policy:
    attacks = read_document(folder / DESCRIPTION).get("role") in ATTACKER_ROLES
    return load_policy(folder, scenario, None if attacks else 0)
