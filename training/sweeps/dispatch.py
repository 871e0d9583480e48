"""Hands cells to workers, and stores what comes back."""

import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from pathlib import Path

from pseudomarket_env.agents.loading.fingerprints import UNREPEATABLE
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.loading import RUN
from pseudomarket_env.training.results.result import AnyResult
from pseudomarket_env.training.runs.records import REPORT, present_versions, read_run, stored_result
from pseudomarket_env.training.runs.run_folder import RunFolder
from pseudomarket_env.training.sweeps.cells import PLAYED, Files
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
    errors = {}
    waiting = [cell for cell in cells if not is_finished(folder, cell)]
    if waiting and (folder.path / RUN).is_file():
        began = read_run(folder.path).get("versions", {}).get("pseudomarket-env")
        if began != present_versions()["pseudomarket-env"]:
            raise InputError(
                f"resume: release {began} began the run in {folder.path}, and its figures would be "
                "mixed with this one's. Finish it with that release, or give another folder."
            )
    for cell, files in _outcomes(waiting, packed, workers, advance, len(cells)):
        if isinstance(files, str):
            errors[cell] = files
            continue
        # The report goes last, because it marks the cell as finished.
        for name in sorted(files, key=lambda name: name == REPORT):
            folder.write(f"cells/{cell}/{name}", files[name])
    done = (cell for cell in cells if cell not in errors)
    return {cell: stored_result(folder.path / "cells" / cell, kind) for cell in done}, errors


def check_same_play(
    cells: Sequence[str],
    packed: Callable[[str], bytes],
    workers: Workers,
    folder: RunFolder,
    advance: Callable[[float], None],
) -> None:
    """Make the policies of the finished `cells` again, and refuse any that plays otherwise now.

    `packed` returns a job that runs no command. The other arguments are those of `run_cells`.
    """
    finished = [cell for cell in cells if is_finished(folder, cell)]
    for cell, files in _outcomes(finished, packed, workers, advance, len(finished)):
        path = folder.path / "cells" / cell / PLAYED
        if isinstance(files, str):
            fault = f"cannot be made again: {files.rstrip('.')}"
        elif not path.is_file() or UNREPEATABLE.encode() in files[PLAYED]:
            fault = "cannot be compared with the one that was scored"
        elif path.read_bytes() != files[PLAYED]:
            fault = "has changed since it was scored, or its seed does not fix it"
        else:
            continue
        raise InputError(
            f"resume: a policy of the cell {cell} {fault}. Give another folder, or delete "
            f"{path.parent} to score it anew; nothing was changed."
        )


def _outcomes(
    cells: Sequence[str],
    packed: Callable[[str], bytes],
    workers: Workers,
    advance: Callable[[float], None],
    total: int,
) -> Iterator[tuple[str, Files | str]]:
    """Run the cells, which are the last of `total`, and yield each one's files or its error."""
    waiting, deaths = deque(cells), Counter[str]()
    running: dict[Future[Files], str] = {}
    while waiting or running:
        advance(1 - (len(waiting) + len(running)) / total)
        while waiting and len(running) < workers.capacity():
            cell = waiting.popleft()
            try:
                running[workers.submit(packed(cell))] = cell
            except Exception as error:  # a user's policy may be one that cannot be pickled
                yield cell, _described(error)
        for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
            cell, failure = running.pop(future), future.exception()
            if failure is None:
                yield cell, future.result()
            elif not isinstance(failure, workers.deaths):
                yield cell, _described(failure)
            elif deaths[cell] + 1 < _TRIES:
                deaths[cell] += 1
                waiting.append(cell)
            else:
                yield cell, f"Its worker died {_TRIES} times. It may need more memory."
    if total:
        advance(1.0)


def _described(error: BaseException) -> str:
    cause = getattr(error, "cause", error)  # Ray wraps it with its traceback
    return str(cause) if isinstance(cause, InputError) else f"{type(cause).__name__}: {cause}"
