"""Streams the lines of a log in any compression and encoding, within limits on its size."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.encodings import OR_WINDOWS, marked_encoding
from pseudomarket_env.training.progress import Progress

MAX_BYTES = 2 * 2**30
"""The limit on a file's size, both as stored and when decompressed."""
MAX_LINE = 2**20
MAX_LINES = 50_000_000
MAX_EMPTY = 10**8
"""The most weight of consecutive empty lines and comments.

It is generous, because a spreadsheet may save all its 2**20 rows even if they are empty.
"""
_LINE_WEIGHT = 32
"""A line's weight, which estimates the time to read it, is its length plus this number."""

_PACKINGS: dict[bytes, tuple[Callable[..., Any], str]] = {
    b"\x1f\x8b": (gzip.open, "gzip -dc"),
    b"BZh": (bz2.open, "bzip2 -dc"),
    b"\xfd7zXZ": (lzma.open, "xz -dc"),
}
_UNPACKED: tuple[Callable[..., Any], str] = (open, "cat")
_CHUNK, _LONG_FILE, _LONG_READ = 2**20, 2**26, 2**23
_FILLING = ' \t\r\n,;|"\xa0\ufeff'


@dataclass(frozen=True)
class LogFile:
    """A file that has been checked once, and can be read any number of times."""

    path: Path
    opener: Callable[..., Any]
    unpacker: str
    """The shell command that prints its text."""
    encoding: str
    guessed: bool
    """Whether it has bytes that are not UTF-8, and the user has named no encoding."""
    weight: int
    progress: Progress

    def lines(self, task: str = "Looking ahead") -> Iterator[str]:
        """Yield each line, with its line ending. A long pass reports its progress as `task`."""
        errors = OR_WINDOWS if self.guessed else "strict"
        weight = filled = 0
        due = _LONG_READ
        with io.TextIOWrapper(self.opener(self.path, "rb"), self.encoding, errors) as text:
            for number in count(1):
                try:
                    line = text.readline(MAX_LINE)
                except UnicodeError:
                    raise InputError(f"not {self.encoding} text. Give its --encoding.") from None
                if not line:
                    break
                if len(line) == MAX_LINE or "\0" in line:
                    raise InputError(
                        f"line {number:,}: not text, or over the limit of {MAX_LINE:,} characters."
                    )
                weight += len(line) + _LINE_WEIGHT
                if line[0] not in "#;" and line.lstrip(_FILLING):
                    filled = weight
                elif weight - filled > MAX_EMPTY:
                    raise InputError(
                        f"line {number:,}: the empty lines or comments up to here are past the "
                        "limit. Delete them."
                    )
                if weight > due:
                    self.progress(task, min(weight / self.weight, 1))
                    due += _LONG_READ
                yield line if line.isascii() else line.lstrip("\ufeff")
        if due > _LONG_READ:
            self.progress(task, 1.0)


def open_log(path: Path, encoding: str | None, progress: Progress) -> LogFile:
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
        packings = (each for magic, each in _PACKINGS.items() if head.startswith(magic))
        opener, unpacker = next(packings, _UNPACKED)
        _check_size(size := path.stat().st_size)
        with path.open("rb") as raw, raw if opener is open else opener(raw, "rb") as file:
            found, weight = _sniffed(file, lambda: progress("Checking", raw.tell() / size))
    except (EOFError, lzma.LZMAError, zlib.error, gzip.BadGzipFile):
        raise InputError("the compressed data is cut short or damaged. Copy it again.") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.") from None
    guessed = not (encoding or found)
    return LogFile(path, opener, unpacker, encoding or found or "utf-8", guessed, weight, progress)


def _sniffed(file: Any, advance: Callable[[], None]) -> tuple[str | None, int]:
    """Return the encoding, if the bytes show it, and the approximate weight of all the lines."""
    decoder, marked, clean = codecs.getincrementaldecoder("utf-8")(), None, True
    size = feeds = returns = 0
    while chunk := file.read(_CHUNK):
        if not size and chunk[257:263] in (b"ustar\0", b"ustar ") and b"\0" in chunk[:257]:
            raise InputError("a tar archive. Unpack it with tar -xf, and import the log inside.")
        marked = marked if size else marked_encoding(chunk)
        _check_size(size := size + len(chunk))
        feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
        if max(feeds, returns) > MAX_LINES:
            raise InputError(f"more lines than the limit of {MAX_LINES:,}. Import a part of it.")
        if size > _LONG_FILE:
            advance()
        if clean and not marked:
            try:
                decoder.decode(chunk)
            except UnicodeDecodeError:
                clean = False
    found = marked or ("utf-8" if clean and not decoder.getstate()[0] else None)
    return found, size + _LINE_WEIGHT * max(feeds, returns)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"over the limit of {MAX_BYTES:,} bytes, unpacked. Import a part of it.")
