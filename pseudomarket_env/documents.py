"""Reads a TOML or JSON file as editors save it."""

import codecs
import json
import re
import tomllib
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from pseudomarket_env.errors import InputError, shown

MAX_BYTES = 16 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_document(path: Path, limit: int = MAX_BYTES) -> dict[str, Any]:
    """The file's top-level table. Without a known ending, a leading brace means JSON."""
    text = _read_text(path, limit)
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        data = json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        kind, line = "JSON" if is_json else "TOML", _faulty_line(text, error)
        raise InputError(f"{path}: not valid {kind}: {error}.{line}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: the top level must be a table of keys and values.")
    return data


def _faulty_line(text: str, error: Exception) -> str:
    match, lines = re.search(r"line (\d+),? column", str(error)), text.split("\n")
    if not match or int(match[1]) > len(lines):
        return ""
    return f" The line is {shown(lines[int(match[1]) - 1].strip())}."


def _read_text(path: Path, limit: int) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(min(limit, max(path.stat().st_size, MAX_BYTES)) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MiB.")
    try:
        text = raw.decode(encoding := _encoding(raw))
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8.")
    if encoding == "cp1252":
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252. Numbers are safe; if a name looks "
            "wrong, save the file as UTF-8.",
            stacklevel=2,
        )
    # A no-break space comes along when text is copied from a web page.
    return text.lstrip("\ufeff").replace("\xa0", " ").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    if 0 in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess can touch only names and comments.
        return "cp1252"
    return "utf-8"


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {shown(key)} is given twice")
    return table
