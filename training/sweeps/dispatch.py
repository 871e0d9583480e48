"""Hands a sweep's cells to workers, and stores what comes back."""

import json
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace

import numpy as np

from pseudomarket_env.errors import InputError
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.report import AttackerResult, Report, merged_notes
from pseudomarket_env.training.results.run_folder import REPORT, RunFolder, stored_result
from pseudomarket_env.training.results.sweep import Cell, Sweep, SweepRow
from pseudomarket_env.training.sweeps.cells import Files
from pseudomarket_env.training.sweeps.workers import Workers

_TRIES = 3


def complete(
    plan: Sweep,
    packed: Callable[[Cell], bytes],
    workers: Workers,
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
        while waiting and len(running) < workers.capacity():
            cell = waiting.popleft()
            try:
                running[workers.submit(packed(cell))] = cell
            except Exception as error:  # a user's policy may be one that cannot be pickled
                errors[cell.name] = _described(error)
        for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
            cell, failure = running.pop(future), future.exception()
            if failure is None:
                files = future.result()
                for name in sorted(files, key=lambda name: name == REPORT):
                    folder.write(f"cells/{cell.name}/{name}", files[name])
            elif not isinstance(failure, workers.deaths):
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
    rows, notes = _across_seeds(cells, reports), merged_notes(reports.values())
    return replace(plan, rows=rows, cells=tuple(cells), notes=notes)


def _across_seeds(cells: Sequence[Cell], reports: Mapping[str, Report]) -> tuple[SweepRow, ...]:
    """A row for each point, victim and attacker that has a finished cell."""
    groups: dict[tuple[str, str, str], list[tuple[Cell, AttackerResult]]] = {}
    for cell in cells:
        for row in cell.results:
            key = (json.dumps(cell.values), cell.victim, row.attacker)
            groups.setdefault(key, []).append((cell, row))
    rows = []
    for members in groups.values():
        (cell, first), report = members[0], reports[members[0][0].name]
        measured = first.ratio, first.low, first.high
        if len(members) > 1:
            measured = Estimate().including(np.array([row.ratio for _, row in members])).interval()
        bounds = (report.idle_ratio, report.worst_case, report.worst_case_is_lower_bound)
        place = (cell.values, cell.victim, first.attacker, len(members))
        rows.append(SweepRow(*place, *measured, *bounds, report.guarantee))
    return tuple(rows)
