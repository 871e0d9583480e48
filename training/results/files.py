"""Stored files: JSON, CSV in which users' text stays text, and writing whole or not at all."""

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
    """The one JSON style of standard output and of stored files."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def write_whole(path: Path, content: bytes) -> None:
    """Replace `path` in one step, once the content is safely on the disk."""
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
