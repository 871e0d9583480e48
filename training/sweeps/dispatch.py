"""Hands a sweep's cells to workers, and stores what comes back."""

from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace

from pseudomarket_env.errors import InputError
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.report import Report
from pseudomarket_env.training.results import stored_result
from pseudomarket_env.training.run_folder import REPORT, RunFolder
from pseudomarket_env.training.sweeps.cells import Files
from pseudomarket_env.training.sweeps.summary import Cell, Sweep, across_seeds
from pseudomarket_env.training.sweeps.workers import Workers

_TRIES = 3


def complete(
    plan: Sweep,
    packed: Callable[[Cell], bytes],
    team: Workers,
    folder: RunFolder,
    progress: Progress,
) -> Sweep:
    """Run the cells that the folder does not hold yet, and fill in the results of all."""
    waiting = deque(c for c in plan.cells if not (folder.path / "cells" / c.name / REPORT).exists())
    running: dict[Future[Files], Cell] = {}
    errors: dict[str, str] = {}
    deaths = Counter[str]()
    while waiting or running:
        progress("Sweeping", 1 - (len(waiting) + len(running)) / len(plan.cells))
        while waiting and len(running) < team.capacity():
            cell = waiting.popleft()
            try:
                running[team.submit(packed(cell))] = cell
            except Exception as error:  # a user's policy may be one that cannot be pickled
                errors[cell.name] = _described(error)
        for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
            cell, failure = running.pop(future), future.exception()
            if failure is None:
                files = future.result()
                for name in sorted(files, key=lambda name: name == REPORT):
                    folder.write(f"cells/{cell.name}/{name}", files[name])
            elif not isinstance(failure, team.deaths):
                errors[cell.name] = _described(failure)
            elif deaths[cell.name] + 1 < _TRIES:
                deaths[cell.name] += 1
                waiting.append(cell)
            else:
                errors[cell.name] = f"Its worker died {_TRIES} times. It may need more memory."
    progress("Sweeping", 1.0)
    return _collected(plan, errors, folder)


def _described(error: BaseException) -> str:
    cause = getattr(error, "cause", error)  # Ray wraps it with its traceback
    return str(cause) if isinstance(cause, InputError) else f"{type(cause).__name__}: {cause}"


def _collected(plan: Sweep, errors: dict[str, str], folder: RunFolder) -> Sweep:
    done = (cell.name for cell in plan.cells if cell.name not in errors)
    reports = {name: stored_result(folder.path / "cells" / name, Report) for name in done}
    cells = []
    for cell in plan.cells:
        if report := reports.get(cell.name):
            error = report.verdict if report.failed else None
            cells.append(replace(cell, error=error, results=report.results))
        else:
            cells.append(replace(cell, error=errors[cell.name]))
    return replace(plan, rows=across_seeds(cells, reports), cells=tuple(cells))
