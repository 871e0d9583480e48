"""Opens a finished run's report as the result that its command returned."""

import inspect
from pathlib import Path

import pseudomarket_env.training as training
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.loading import RUN
from pseudomarket_env.training.results.result import Result
from pseudomarket_env.training.runs.records import Folder, read_stored, stored_result


def load_result(folder: Folder) -> Result:
    """Open a finished run, and return the result that its command returned.

    Every later release opens the runs that this one stores.

    Args:
        folder: The run folder, which was the command's `out`.

    Returns:
        The result of whichever command made the run, such as a `Report` for `attack` or a `Sweep`
        for `sweep`. If the run made a policy, the result's `policy` loads it on first use.

    Raises:
        InputError: If the folder holds no finished run, or its files are damaged or in a format
            that this release does not know.

    Example:
        >>> from pseudomarket_env.training import ideal, load_result
        >>> result = ideal("duel", out="runs/ideal")
        >>> load_result("runs/ideal").bidders == result.bidders
        True
    """
    command = read_stored(Path(folder) / RUN).get("command")
    function = getattr(training, str(command)) if command in dir(training) else None
    if not (function and function.__module__.startswith(f"{training.__name__}.commands.")):
        raise InputError(f"{folder}: the command {shown(command)} is unknown to this release.")
    result: Result = stored_result(Path(folder), inspect.signature(function).return_annotation)
    return result
