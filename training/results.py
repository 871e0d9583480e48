"""Opens a finished run's report as the result that its command returned."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter, ValidationError

from pseudomarket_env import training
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.training.report import Result
from pseudomarket_env.training.run_folder import REPORT, RUN, Folder, read_stored

AnyResult = TypeVar("AnyResult", bound=Result)

_KINDS = {
    "attack": "Report",
    "evaluate": "Report",
    "defend": "DefenceReport",
    "ideal": "IdealReport",
    "play": "Episode",
    "reproduce": "Reproduction",
    "selfplay": "SelfPlayReport",
    "sweep": "Sweep",
    "tournament": "Tournament",
}
_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def load_result(folder: Folder) -> Result:
    """The result that is stored in a run folder."""
    command = read_stored(Path(folder) / RUN).get("command")
    if not isinstance(command, str) or command not in _KINDS:
        raise InputError(f"{folder}: the command {shown(command)} is unknown to this release.")
    result: Result = stored_result(Path(folder), getattr(training, _KINDS[command]))
    return result


def stored_result(folder: Path, kind: type[AnyResult]) -> AnyResult:
    """The folder's report.json as a `kind`."""
    if not (path := folder / REPORT).exists():
        raise InputError(f"{folder}: the run has no report yet. Finish it with --resume.")
    try:
        return cast(AnyResult, _adapter(kind).validate_python(read_stored(path)))
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}: damaged at {shown(where)}.") from None
