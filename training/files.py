"""Writes a file whole or not at all."""

import errno
import json
import os
from pathlib import Path
from typing import Any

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
