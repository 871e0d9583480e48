"""How long jobs say where they are."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

Progress = Callable[[str, float], None]
"""Called with what is being done, and the fraction of it that is finished."""


def no_progress(task: str, fraction: float) -> None:
    """Say nothing."""


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for each task on standard error. Off a terminal, a line for each quarter."""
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
