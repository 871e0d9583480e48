"""CSV files in which users' text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence

from pseudomarket_env.errors import printable


def csv_file(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """None is an empty cell. Text beyond ASCII gets the mark by which spreadsheets know UTF-8."""
    writer = csv.writer(text := io.StringIO())
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _cell(value: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
