"""The folder that keeps a run: what was asked, with which versions, and what came out."""

import errno
import json
import os
import platform
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any, TypeVar, cast

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout
from pydantic import TypeAdapter, ValidationError

from pseudomarket_env.agents.loading.run_folders import DESCRIPTION, Role, describe
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.documents import read_document
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.files import DRAFT_SUFFIX, as_json, write_whole
from pseudomarket_env.training.results.result import FORMAT, Result

Folder = str | os.PathLike[str]
AnyResult = TypeVar("AnyResult", bound=Result)

RUN, SCENARIO, REPORT, CHECKPOINTS = "run.json", "scenario.json", "report.json", "checkpoint*.pt"

AS_FIRST_RELEASE = {
    "control_variate": False,
    "nudge": 0,
    "tailored": False,
    "rough_steps": 0,
    "fine_steps": 10**12,
}
"""Later hyperparameters, at the values with which a run that lacks them was trained."""

_LOCKS = (".lock", ".lock-marker")
_MEND = "Give a new or empty folder; nothing was changed."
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


def default_folder(command: str, scenario: str, seed: int, resume: bool = False) -> Path:
    """A name under runs/ that nothing has yet, or to resume the latest one that something has."""
    label = re.sub(r"[^\w.-]+", "-", Path(scenario).stem)[:60]
    base = latest = f"runs/{command}-{label}-seed{seed}"
    for attempt in count(1):
        if not os.path.lexists(name := base if attempt == 1 else f"{base}-{attempt}"):
            break
        latest = name
    return Path(latest if resume else name)


def read_stored(path: Path) -> dict[str, Any]:
    """A JSON file of a run folder, if this release knows its format."""
    data = read_document(path, limit=2**30)
    if data.get("format") != FORMAT:
        raise InputError(
            f"{path}: format {shown(data.get('format'))} is unknown to this release. Upgrade "
            "pseudomarket-env."
        )
    return data


def first_release_run(out: Folder | None, command: str) -> dict[str, Any]:
    """The folder's run.json if release 0.1 wrote it, or nothing. It goes on with those defaults."""
    run = read_stored(path) if out is not None and (path := Path(out) / RUN).is_file() else {}
    return run if run.get("command") == command and "planner_states" not in run else {}


def stored_result(folder: Path, kind: type[AnyResult]) -> AnyResult:
    """The folder's report.json as a `kind`."""
    if not (path := folder / REPORT).exists():
        raise InputError(f"{folder}: the run has no report yet. Finish it with --resume.")
    try:
        return cast(AnyResult, _adapter(kind).validate_python(read_stored(path)))
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}: damaged at {shown(where)}.") from None


class RunFolder:
    """A folder that this process alone writes to, each file whole or not at all."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def finished(self) -> bool:
        """Whether the report is there. It is always the last file written."""
        return (self.path / REPORT).exists()

    def write(self, name: str, content: bytes) -> None:
        """Replace the file `name` in one step."""
        write_whole(self.path / name, content)

    def write_json(self, name: str, data: Any) -> None:
        """Replace the JSON file `name` in one step."""
        self.write(name, as_json(data).encode())

    def write_policy(self, name: str, content: bytes, role: Role, scenario: Scenario) -> None:
        """Store a policy, and then the description that makes the folder one."""
        self.write(name, content)
        self.write_json(DESCRIPTION, describe(role, scenario))


def store(result: AnyResult, folder: RunFolder | None) -> AnyResult:
    """End a run: if it has a folder, write the result's files and report, and drop checkpoints."""
    if folder:
        for name, content in result.files().items():
            folder.write(name, content)
        folder.write_json(REPORT, result.to_dict())
        for checkpoint in folder.path.glob(CHECKPOINTS):
            checkpoint.unlink()
    return result


@contextmanager
def open_run(
    out: Folder | None, command: str, scenario: Scenario | None, resume: bool = False, **asked: Any
) -> Iterator[RunFolder | None]:
    """Lock `out` and record what was asked. With `resume` it may hold this same run already."""
    if out is None:
        if resume:
            raise InputError("resume: needs the run's folder as out.")
        yield None
        return
    folder = RunFolder(Path(out))
    run = json.loads(as_json({"format": FORMAT, "command": command, **asked}))
    with _locked(folder.path, resume):
        if (folder.path / RUN).exists():
            _check_same(folder.path, run, scenario)
        else:
            if scenario:
                folder.write_json(SCENARIO, scenario.resolved())
            versions = {"python": platform.python_version()}
            versions |= {package: metadata.version(package) for package in _PACKAGES}
            # Unlike the resolved scenario, this leaves defaults free to follow a sweep's grid.
            given = scenario and scenario.model_dump(mode="json", exclude_unset=True)
            folder.write_json(RUN, run | {"versions": versions, "given": given})
        yield folder


@contextmanager
def _locked(path: Path, resume: bool) -> Iterator[None]:
    if os.path.lexists(path) and not path.is_dir():
        raise InputError(f"out: {path} is a file. {_MEND}")
    try:
        path.mkdir(parents=True, exist_ok=True)
        if not any((path / name).exists() for name in _LOCKS):
            _check_free(path, resume, ours=False)
        lock = _acquire(path)
    except Timeout as held:
        raise InputError(
            f"out: another command is writing to {path}. Nothing was changed. If none is, a killed "
            f"one has left its lock: delete {held.lock_file}"
        ) from None
    except OSError as error:
        raise InputError(f"out: cannot write to {path}: {error.strerror}. {_MEND}") from None
    try:
        _check_free(path, resume, ours=True)
        yield
    finally:
        lock.release()


def _acquire(path: Path) -> BaseFileLock:
    """The system's lock ends with its process. Without one, a file's existence is the lock."""
    lock: BaseFileLock = FileLock(path / _LOCKS[0], timeout=0)
    try:
        lock.acquire()
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        (lock := SoftFileLock(path / _LOCKS[1], timeout=0)).acquire()
    return lock


def _check_free(path: Path, resume: bool, ours: bool) -> None:
    """A run that was killed before it wrote run.json may have left its lock and its scenario."""
    if (path / RUN).exists():
        if not resume:
            unfinished = "" if (path / REPORT).exists() else " If it is this one, add --resume."
            raise InputError(f"out: {path} holds another run. {_MEND}{unfinished}")
        return
    leftovers = {*_LOCKS, SCENARIO} if resume and ours else set(_LOCKS)
    names = {entry.name for entry in path.iterdir() if entry.suffix != DRAFT_SUFFIX}
    if names - leftovers:
        raise InputError(f"out: {path} is not empty. {_MEND}")


def _check_same(path: Path, run: dict[str, Any], scenario: Scenario | None) -> None:
    earlier = read_stored(path / RUN)
    if isinstance(settings := earlier.get("hyperparameters"), dict):
        later = run.get("hyperparameters", {}).keys() & AS_FIRST_RELEASE.keys()
        earlier["hyperparameters"] = {name: AS_FIRST_RELEASE[name] for name in later} | settings
    pairs = [(earlier, run)]
    if scenario:
        pairs.append((read_document(path / SCENARIO), json.loads(as_json(scenario.resolved()))))
    for stored, wanted in pairs:
        for key, value in wanted.items():
            if (was := stored.get(key)) != value:
                if isinstance(was, dict) and isinstance(value, dict) and was.keys() == value.keys():
                    inner = next(name for name in value if value[name] != was[name])
                    key, was, value = f"{key}.{inner}", was[inner], value[inner]
                raise InputError(
                    f"resume: the run in {path} has {key} {shown(was)}, not {shown(value)}. Ask "
                    "for the same, or give another folder; nothing was changed."
                )
