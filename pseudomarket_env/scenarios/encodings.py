"""Tells how a text file was saved."""

import codecs

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

OR_WINDOWS = "pseudomarket-windows-1252"
"""An error handler for UTF-8 that reads any other byte as Windows-1252.

It serves a file in that code page, and also a UTF-8 file into which a few such bytes have strayed.
"""


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    byte = bytes(error.object[error.start : error.start + 1])
    return byte.decode("cp1252", "backslashreplace"), error.start + 1


codecs.register_error(OR_WINDOWS, _as_windows)


def marked_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes show it."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return None
