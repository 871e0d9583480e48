"""Prints any result on a terminal."""

from rich import box, table
from rich.console import Console

from pseudomarket_env.errors import printable
from pseudomarket_env.training.results.result import Result, Table

_MOST_ROWS = 24


def print_result(result: Result) -> None:
    """Users' names are never read as markup, nor as control characters."""
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = min(console.width, 100) if console.is_terminal else 100
    for part in result.text():
        if isinstance(part, Table):
            _print_table(part, console)
        else:
            console.print(printable(part))


def _print_table(part: Table, console: Console) -> None:
    shown = table.Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=part.labels > 1)
    for column, header in enumerate(map(printable, part.headers)):
        shown.add_column(
            header, justify="left" if column < part.labels else "right", overflow="fold"
        )
    for row in part.rows[: _MOST_ROWS if part.counts else None]:
        shown.add_row(*map(printable, row[: len(part.headers)]))
    console.print(shown)
    if shown.row_count < len(part.rows):
        console.print(f"--json has all {len(part.rows):,} {part.counts}.\n")
