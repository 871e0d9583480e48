"""Opens a finished run's report as the result that its command returned."""

import inspect
from pathlib import Path

import pseudomarket_env.training as training
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.training.results.result import Result
from pseudomarket_env.training.runs.records import RUN, Folder, read_stored, stored_result


def load_result(folder: Folder) -> Result:
    """The result that is stored in a run folder."""
    command = read_stored(Path(folder) / RUN).get("command")
    function = getattr(training, str(command)) if command in dir(training) else None
    if not (function and function.__module__.startswith(f"{training.__name__}.commands.")):
        raise InputError(f"{folder}: the command {shown(command)} is unknown to this release.")
    result: Result = stored_result(Path(folder), inspect.signature(function).return_annotation)
    return result
