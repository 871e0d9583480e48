"""Shows a result's paragraphs and tables on a terminal, as a string, or in a notebook.

Users' names are never read as markup, nor as control characters.
"""

import base64
import html
import io
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

from rich import box, table
from rich.console import Console

from pseudomarket_env.errors import printable

_MOST_ROWS, _WIDTH = 24, 100


class Table(NamedTuple):
    """A table in a result's text.

    Attributes:
        headers: The heading of each column.
        rows: The cells of each row. Cells beyond the last heading are left out.
        labels: How many columns, from the first, are aligned left. The rest are aligned right.
        counts: A plural noun for the rows, such as "bidders". With one, a long table is cut short
            and a line says how many there are. With None, every row is shown.
    """

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    counts: str | None = None

    def shown_rows(self) -> list[Sequence[str]]:
        return [
            row[: len(self.headers)] for row in self.rows[: _MOST_ROWS if self.counts else None]
        ]

    def side(self, column: int) -> Literal["left", "right"]:
        return "left" if column < self.labels else "right"


Text = Iterator[str | Table]


def print_text(parts: Text) -> None:
    """Print the paragraphs and tables on standard output."""
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = min(console.width, _WIDTH) if console.is_terminal else _WIDTH
    _write(parts, console, "--json")


def as_text(parts: Text) -> str:
    """Return what `print_text` would write to a file."""
    plain: Any = dict.fromkeys(
        ("markup", "emoji", "highlight", "force_jupyter", "force_terminal"), False
    )
    _write(parts, Console(file=(file := io.StringIO()), width=_WIDTH, **plain), "to_dict()")
    return file.getvalue().removesuffix("\n")


def _write(parts: Text, console: Console, whole: str) -> None:
    """Write the parts to `console`. `whole` names where to find the rows of a shortened table."""
    for part in parts:
        if not isinstance(part, Table):
            console.print(printable(part))
            continue
        shown = table.Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=part.labels > 1)
        for column, header in enumerate(map(printable, part.headers)):
            shown.add_column(header, justify=part.side(column), overflow="fold")
        for row in part.shown_rows():
            shown.add_row(*map(printable, row))
        console.print(shown)
        if shown.row_count < len(part.rows):
            console.print(f"{whole} has all {len(part.rows):,} {part.counts}.\n")


def as_html(parts: Text, pictures: Sequence[bytes]) -> str:
    """Return the paragraphs and tables as HTML, followed by the PNG `pictures`."""
    blocks = [_html_table(part) if isinstance(part, Table) else _tag("p", part) for part in parts]
    for picture in pictures:
        source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
        blocks.append(f'<img alt="A figure of this result" style="max-width:100%" src="{source}">')
    # Without these classes, Jupyter would typeset whatever a name has between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _html_table(part: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        tags = (_tag(tag, cell, part.side(column)) for column, cell in enumerate(cells))
        return f"<tr>{''.join(tags)}</tr>"

    rows = [row("td", cells) for cells in part.shown_rows()]
    cut = len(rows) < len(part.rows)
    rest = _tag("p", f"to_dict() has all {len(part.rows):,} {part.counts}.") if cut else ""
    head = f"<thead>{row('th', part.headers)}</thead>"
    return f"<table>{head}<tbody>{''.join(rows)}</tbody></table>{rest}"


def _tag(name: str, text: str, side: str = "left") -> str:
    return f'<{name} style="text-align:{side}">{html.escape(printable(text))}</{name}>'
