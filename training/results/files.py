"""Writes JSON and CSV, and replaces files atomically."""

import csv
import errno
import io
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from pseudomarket_env.errors import printable

DRAFT_SUFFIX = ".partial"


class WriteError(OSError):
    """A file could not be written. What was there before is unchanged."""


def as_json(data: Any) -> str:
    """Return `data` as JSON, in the style of both standard output and stored files."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def write_whole(path: Path, content: bytes) -> None:
    """Write a file atomically, so that a crash leaves either the old content or the new.

    Raises:
        WriteError: If the file cannot be written.
    """
    draft = path.with_name(f".{path.name}{DRAFT_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full" if full else error.strerror
        raise WriteError(f"cannot write {path}: {cause}. Earlier files are whole.") from None


def csv_file(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Return the content of a CSV file, in which None is an empty cell.

    If any text is not ASCII, the file starts with a byte order mark, by which spreadsheets
    recognise UTF-8.
    """
    writer = csv.writer(text := io.StringIO())
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
