"""Creates, locks and writes a run folder, which holds a run's options, versions and results."""

import errno
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, count, takewhile
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from pseudomarket_env.agents.loading.run_folders import (
    DESCRIPTION,
    Role,
    describe,
)
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.loading import MECHANISM_DIGESTS, RUN, SCENARIO
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.files import DRAFT_SUFFIX, as_json, write_whole
from pseudomarket_env.training.results.result import FORMAT, AnyResult
from pseudomarket_env.training.runs.records import (
    FINGERPRINTS,
    REPORT,
    RESUMABLE,
    Folder,
    can_resume,
    present_versions,
    read_stored,
)
from pseudomarket_env.training.runs.resuming import check_same, mechanism_digests

_LOCKS = (".lock", ".lock-marker")
_MEND = "Give a new or empty folder; nothing was changed."


@contextmanager
def default_folder(command: str, scenario: str, seed: int, resume: bool = False) -> Iterator[Path]:
    """Yield a new folder under runs/, or with `resume` the latest one if there is any.

    Making the folder claims its name, so commands that start together get one each. If the command
    writes nothing, as after bad input, the folder is removed again.
    """
    label = re.sub(r"[^\w.-]+", "-", Path(scenario).stem)[:60]
    base = f"runs/{command}-{label}-seed{seed}"
    names = chain([base], (f"{base}-{number}" for number in count(2)))
    if resume and os.path.lexists(base):
        *_, latest = takewhile(os.path.lexists, names)
        yield Path(latest)
        return
    had_runs = os.path.lexists("runs")
    for path in map(Path, names):
        try:
            path.mkdir(parents=True)
            break
        except OSError as error:
            if not os.path.lexists(path):
                raise InputError(f"cannot write to {path}: {error.strerror}. Give --out.") from None
    try:
        yield path
    finally:
        with suppress(OSError):  # Only an empty folder can be removed.
            path.rmdir()
            if not had_runs:
                path.parent.rmdir()


class RunFolder:
    """A folder that only this process writes to. Every file is written atomically."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoints: set[str] = set()
        """The names of the run's own files that are deleted when it finishes."""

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

    def add_fingerprints(self, fingerprints: Mapping[str, str | None]) -> None:
        """Add to run.json the fingerprints of policies that are found only during the run."""
        run = read_stored(self.path / RUN)
        self.write_json(RUN, run | {FINGERPRINTS: {**run.get(FINGERPRINTS, {}), **fingerprints}})

    def write_policy(self, name: str, content: bytes, role: Role, scenario: Scenario) -> None:
        """Store a policy's file, and then policy.json, which marks the folder as loadable."""
        self.write(name, content)
        self.write_json(DESCRIPTION, describe(role, scenario))


def store(result: AnyResult, folder: RunFolder | None) -> AnyResult:
    """Finish a run: write the result's files and report, delete checkpoints, and return it.

    Without a folder, this only returns the result.
    """
    if folder:
        for name, content in result.files().items():
            folder.write(name, content)
        folder.write_json(REPORT, result.to_dict())
        for name in folder.checkpoints:
            (folder.path / name).unlink(missing_ok=True)
    return result


@contextmanager
def open_run(
    out: Folder | None, command: str, scenario: Scenario | None, resume: bool = False, **asked: Any
) -> Iterator[RunFolder | None]:
    """Lock the run folder for the length of the block, and record the run's options in it.

    Args:
        out: The folder. With None, nothing is stored and None is yielded.
        command: The command's name.
        scenario: The market, if the command has one.
        resume: Whether the folder may already hold this same run.
        **asked: The options to record in run.json, which a resumed run must match.

    Raises:
        InputError: If the folder is locked, cannot be written, or holds anything else.
    """
    if out is None:
        if resume:
            raise InputError("resume: needs the run's folder as out.")
        yield None
        return
    folder = RunFolder(Path(out))
    if scenario and (own := mechanism_digests([scenario.mechanism])):
        asked[MECHANISM_DIGESTS] = own[MECHANISM_DIGESTS] | asked.get(MECHANISM_DIGESTS, {})
    run = json.loads(as_json({"format": FORMAT, "command": command, **asked}))
    with _locked(folder.path, command, resume):
        if (folder.path / RUN).exists():
            check_same(folder.path, run, scenario)
        else:
            if scenario:
                folder.write_json(SCENARIO, scenario.resolved())
            # Unlike the resolved scenario, this leaves defaults free to follow a sweep's grid.
            given = scenario and scenario.model_dump(mode="json", exclude_unset=True)
            folder.write_json(RUN, run | {"versions": present_versions(), "given": given})
        yield folder


@contextmanager
def _locked(path: Path, command: str, resume: bool) -> Iterator[None]:
    if os.path.lexists(path) and not path.is_dir():
        raise InputError(f"out: {path} is a file. {_MEND}")
    try:
        path.mkdir(parents=True, exist_ok=True)
        # Check before locking too, so that a refused folder is not left with a lock file.
        if not any((path / name).exists() for name in _LOCKS):
            _check_free(path, command, resume, ours=False)
        lock = _acquire(path)
    except Timeout as held:
        raise InputError(
            f"out: another command is writing to {path}. Nothing was changed. If none is, a killed "
            f"one has left its lock: delete {held.lock_file}"
        ) from None
    except OSError as error:
        raise InputError(f"out: cannot write to {path}: {error.strerror}. {_MEND}") from None
    try:
        _check_free(path, command, resume, ours=True)
        yield
    finally:
        lock.release()


def _acquire(path: Path) -> BaseFileLock:
    """Lock the folder with the operating system's lock, which ends with the process.

    On a file system without such locks, the existence of a marker file serves instead.
    """
    lock: BaseFileLock = FileLock(path / _LOCKS[0], timeout=0)
    try:
        lock.acquire()
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
            raise
        (lock := SoftFileLock(path / _LOCKS[1], timeout=0)).acquire()
    return lock


def _check_free(path: Path, command: str, resume: bool, ours: bool) -> None:
    """Raise `InputError` unless the folder is empty or holds a run that is being resumed.

    `ours` says that this process holds the lock. A run that was killed before it wrote run.json may
    have left its lock and its scenario, and can still be resumed.
    """
    if (path / RUN).exists():
        if not resume:
            resumable = command in RESUMABLE and can_resume(path)
            unfinished = " If it is this one, add --resume." if resumable else ""
            raise InputError(f"out: {path} holds another run. {_MEND}{unfinished}")
        return
    leftovers = {*_LOCKS, SCENARIO} if resume and ours else set(_LOCKS)
    names = {entry.name for entry in path.iterdir() if entry.suffix != DRAFT_SUFFIX}
    if names - leftovers:
        raise InputError(f"out: {path} is not empty. {_MEND}")
