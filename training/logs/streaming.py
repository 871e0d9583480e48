"""The lines of a log, however it is packed and encoded, within limits on its size."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.encodings import OR_WINDOWS, marked_encoding

MAX_BYTES = 2 * 2**30
"""Both as stored and unpacked."""
MAX_LINE = 2**20
MAX_LINES = 50_000_000

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CHUNK = 2**20


@dataclass(frozen=True)
class LogFile:
    """A file that has been checked once, and can be read any number of times."""

    path: Path
    opener: Callable[..., Any]
    encoding: str
    guessed: bool
    """Whether it has bytes that are not UTF-8, and the user has named no encoding."""

    def lines(self) -> Iterator[str]:
        """Each with its line end."""
        errors = OR_WINDOWS if self.guessed else "strict"
        with io.TextIOWrapper(self.opener(self.path, "rb"), self.encoding, errors) as text:
            for number in range(1, MAX_LINES + 2):
                try:
                    line = text.readline(MAX_LINE)
                except UnicodeError:
                    raise InputError(f"not {self.encoding} text. Give its --encoding.") from None
                if not line:
                    return
                if len(line) == MAX_LINE or "\0" in line:
                    raise InputError(
                        f"line {number:,}: not text, or over the limit of {MAX_LINE:,} characters."
                    )
                yield line if line.isascii() else line.lstrip("\ufeff")
        raise InputError(f"more lines than the limit of {MAX_LINES:,}.")


def open_log(path: Path, encoding: str | None) -> LogFile:
    """Unpack the file once without keeping it, to check its size and find its encoding."""
    try:
        if encoding:
            io.TextIOWrapper(io.BytesIO(), encoding)
    except (LookupError, ValueError):
        raise InputError(f"encoding: {shown(encoding)} is unknown. Try utf-8 or cp1250.") from None
    try:
        if path.exists() and not path.is_file():
            raise InputError("not a regular file. Save the log to one first.")
        with path.open("rb") as file:
            head = file.read(8)
        if head.startswith(_WORKBOOKS):
            raise InputError("a workbook or a zip archive. Save its sheet as CSV, or unpack it.")
        opener = next((o for magic, o in _PACKINGS.items() if head.startswith(magic)), open)
        _check_size(path.stat().st_size)
        with opener(path, "rb") as file:
            found = _sniffed(file)
    except (EOFError, lzma.LZMAError, zlib.error, gzip.BadGzipFile):
        raise InputError("the compressed data is cut short or damaged. Copy it again.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None
    return LogFile(path, opener, encoding or found or "utf-8", not (encoding or found))


def _sniffed(file: Any) -> str | None:
    decoder, marked, clean, size = codecs.getincrementaldecoder("utf-8")(), None, True, 0
    while chunk := file.read(_CHUNK):
        marked = marked if size else marked_encoding(chunk)
        _check_size(size := size + len(chunk))
        if clean and not marked:
            try:
                decoder.decode(chunk)
            except UnicodeDecodeError:
                clean = False
    return marked or ("utf-8" if clean and not decoder.getstate()[0] else None)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"over the limit of {MAX_BYTES:,} bytes, unpacked. Import a part of it.")
