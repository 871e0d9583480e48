"""Detects a text file's encoding, and decodes files that are not quite UTF-8."""

import codecs

# The little-endian byte order mark of UTF-32 starts with that of UTF-16, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

OR_WINDOWS = "pseudomarket-windows-1252"
"""The name of a codec error handler that reads each invalid UTF-8 byte as Windows-1252.

It handles a file that is wholly in that code page, and also a UTF-8 file with a few such bytes.
"""


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    byte = bytes(error.object[error.start : error.start + 1])
    return byte.decode("cp1252", "backslashreplace"), error.start + 1


codecs.register_error(OR_WINDOWS, _as_windows)


def marked_encoding(head: bytes) -> str | None:
    """Return the UTF-16 or UTF-32 encoding that a file's first bytes indicate, or else None."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a byte order mark, UTF-16 still shows in the zero byte of an ASCII first character.
    if head[:2].count(0) == 1:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return None
