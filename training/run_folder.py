"""The folder that keeps a run: what was asked, with which versions, and what came out."""

import json
import os
import platform
import re
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any

from pseudomarket_env.agents.stored import DESCRIPTION, Role, describe
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.report import FORMAT, Result

Folder = str | os.PathLike[str]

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


def as_json(data: Any) -> str:
    """The one JSON style of standard output and of stored files."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def unused_folder(command: str, scenario: str, seed: int) -> Path:
    """A name under runs/ that nothing has yet."""
    label = re.sub(r"[^\w.-]+", "-", Path(scenario).stem)[:60]
    base = f"runs/{command}-{label}-seed{seed}"
    names = (base if attempt == 1 else f"{base}-{attempt}" for attempt in count(1))
    return Path(next(name for name in names if not os.path.lexists(name)))


class RunFolder:
    """Claims a new or empty folder, and writes each file whole or not at all."""

    def __init__(
        self, path: Folder, command: str, scenario: Scenario | None, **arguments: Any
    ) -> None:
        self.path = Path(path)
        self._claim()
        versions = {"python": platform.python_version()}
        versions |= {package: metadata.version(package) for package in _PACKAGES}
        run = {"format": FORMAT, "command": command, **arguments, "versions": versions}
        self.write_json("run.json", run)
        if scenario:
            self.write_json("scenario.json", scenario.resolved())

    def _claim(self) -> None:
        mend = "Give a new or empty folder; nothing was changed."
        if os.path.lexists(self.path) and not self.path.is_dir():
            raise InputError(f"out: {self.path} is a file. {mend}")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if not (self.path / "run.json").exists() and any(self.path.iterdir()):
                raise InputError(f"out: {self.path} is not empty. {mend}")
            # Only one of two commands that race for the folder can create this file.
            (self.path / "run.json").touch(exist_ok=False)
        except FileExistsError:
            raise InputError(f"out: {self.path} holds another run. {mend}") from None
        except OSError as error:
            raise InputError(
                f"out: cannot write to {self.path}: {error.strerror}. {mend}"
            ) from None

    def write(self, name: str, content: bytes) -> None:
        """Replace the file `name` in one step."""
        draft = self.path / f".{name}.partial"
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self.path / name)
        finally:
            draft.unlink(missing_ok=True)

    def write_json(self, name: str, data: Any) -> None:
        """Replace the JSON file `name` in one step."""
        self.write(name, as_json(data).encode())

    def write_policy(self, name: str, content: bytes, role: Role, scenario: Scenario) -> None:
        """Store a policy, and then the description that makes the folder one."""
        self.write(name, content)
        self.write_json(DESCRIPTION, describe(role, scenario))

    def write_report(self, result: Result) -> None:
        """Store the command's result as report.json."""
        self.write_json("report.json", result.to_dict())
