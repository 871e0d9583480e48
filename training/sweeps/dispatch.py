"""Hands cells to workers, and stores what comes back."""

import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from pathlib import Path

from pseudomarket_env.errors import InputError
from pseudomarket_env.training.results.result import AnyResult
from pseudomarket_env.training.runs.records import REPORT, stored_result
from pseudomarket_env.training.runs.run_folder import RunFolder
from pseudomarket_env.training.sweeps.cells import Files
from pseudomarket_env.training.sweeps.workers import Workers

_TRIES = 3


@contextmanager
def working_folder(kept: RunFolder | None) -> Iterator[RunFolder]:
    """Yield the run's folder, or a temporary one if the run is not stored."""
    if kept:
        yield kept
    else:
        with tempfile.TemporaryDirectory() as name:
            yield RunFolder(Path(name))


def is_finished(folder: RunFolder, cell: str) -> bool:
    """Return whether the folder holds the cell's report, which is written last."""
    return (folder.path / "cells" / cell / REPORT).exists()


def run_cells(
    cells: Sequence[str],
    packed: Callable[[str], bytes],
    workers: Workers,
    folder: RunFolder,
    advance: Callable[[float], None],
    kind: type[AnyResult],
) -> tuple[dict[str, AnyResult], dict[str, str]]:
    """Run the cells that the folder does not hold yet, and store their files.

    A cell whose worker dies is tried again. Any other failure is recorded, and the rest go on.

    Args:
        cells: The cells' names, in the order in which to start them.
        packed: Returns the serialised job for a cell's name.
        workers: Where to run the cells.
        folder: The run folder. Each cell gets a folder under cells/.
        advance: Receives the fraction of the cells that are done.
        kind: The class of a cell's report.

    Returns:
        The reports of the finished cells and the errors of the failed ones, both by name.
    """
    waiting = deque(cell for cell in cells if not is_finished(folder, cell))
    running: dict[Future[Files], str] = {}
    errors: dict[str, str] = {}
    deaths = Counter[str]()
    while waiting or running:
        advance(1 - (len(waiting) + len(running)) / len(cells))
        while waiting and len(running) < workers.capacity():
            cell = waiting.popleft()
            try:
                running[workers.submit(packed(cell))] = cell
            except Exception as error:  # a user's policy may be one that cannot be pickled
                errors[cell] = _described(error)
        for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
            cell, failure = running.pop(future), future.exception()
            if failure is None:
                files = future.result()
                # The report goes last, because it marks the cell as finished.
                for name in sorted(files, key=lambda name: name == REPORT):
                    folder.write(f"cells/{cell}/{name}", files[name])
            elif not isinstance(failure, workers.deaths):
                errors[cell] = _described(failure)
            elif deaths[cell] + 1 < _TRIES:
                deaths[cell] += 1
                waiting.append(cell)
            else:
                errors[cell] = f"Its worker died {_TRIES} times. It may need more memory."
    advance(1.0)
    done = (cell for cell in cells if cell not in errors)
    return {cell: stored_result(folder.path / "cells" / cell, kind) for cell in done}, errors


def _described(error: BaseException) -> str:
    cause = getattr(error, "cause", error)  # Ray wraps it with its traceback
    return str(cause) if isinstance(cause, InputError) else f"{type(cause).__name__}: {cause}"
