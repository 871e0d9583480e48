"""Progress reporting for long jobs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

Progress = Callable[[str, float], None]
"""A function that is called with the name of a task and the fraction of it that is done."""


def no_progress(task: str, fraction: float) -> None:
    """Ignore a report of progress. This is the default of the Python functions."""


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield a `Progress` that draws a bar for each task on standard error.

    If standard error is not a terminal, it writes a line for each quarter of a task instead.
    """
    console = Console(stderr=True)
    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        redirect_stdout=False,
    )
    tasks: dict[str, progress.TaskID] = {}
    quarters: dict[str, int] = {}

    def draw(task: str, fraction: float) -> None:
        if task not in tasks:
            bars.start()
            tasks[task] = bars.add_task(task, total=1)
        bars.update(tasks[task], completed=fraction)

    def write(task: str, fraction: float) -> None:
        if (quarter := int(4 * fraction)) > quarters.get(task, -1):
            quarters[task] = quarter
            console.out(f"{task}: {quarter / 4:.0%}", highlight=False)

    try:
        yield draw if console.is_terminal else write
    finally:
        if tasks:
            bars.stop()
