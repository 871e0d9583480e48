"""Reads a TOML or JSON file, tolerating the encodings and typos that hand-edited files have."""

import json
import re
import tomllib
import warnings
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.encodings import OR_WINDOWS, marked_encoding
from pseudomarket_env.scenarios.typo_repair import TEXTS_AND_COMMENTS, repair_typos

MAX_BYTES = 16 * 2**20
MAX_KEY_PARTS = 16

_TEXTS = re.compile(TEXTS_AND_COMMENTS, re.DOTALL)
_LONG_KEY = re.compile(rf"\.(?:[\w \t-]++\.){{{MAX_KEY_PARTS - 1}}}")


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML as `tomllib.loads` does, but refuse a dotted key with too many parts.

    The time and memory that `tomllib` takes grow as the square of a key's number of parts, so a
    small file could otherwise stall it.
    """
    # Strings and comments are masked first, because dots inside them separate nothing.
    if _LONG_KEY.search(_TEXTS.sub("text", text)):
        raise ValueError(f"a dotted key has more parts than the limit of {MAX_KEY_PARTS}")
    return tomllib.loads(text)


def read_document(path: Path, limit: int = MAX_BYTES) -> dict[str, Any]:
    """Return the top-level table of a TOML or JSON file of at most `limit` bytes.

    If the suffix is neither .toml nor .json, a leading brace means JSON. A file that does not parse
    is tried again with its typos repaired, and a warning lists the repairs.
    """
    text = _read_text(path, limit)
    if not text.strip():
        raise InputError(f"{path}: the file is empty.")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    parse: Any = partial(json.loads, object_pairs_hook=_no_repeats) if is_json else parse_toml
    try:
        data = parse(text)
    except (ValueError, RecursionError):
        tidy, changes = repair_typos(text)
        try:
            data = parse(tidy)
        except (ValueError, RecursionError) as error:
            kind, line = "JSON" if is_json else "TOML", _faulty_line(text, error)
            cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
            raise InputError(f"{path}: not valid {kind}: {str(cause)[:300]}.{line}") from None
        warnings.warn(f"{path} was read with these changes: {'; '.join(changes)}.", stacklevel=2)
    if not isinstance(data, dict):
        raise InputError(f"{path}: the top level must be a table of keys and values.")
    return data


def _faulty_line(text: str, error: Exception) -> str:
    """Return a sentence that quotes the line which a parser's error names, or else ""."""
    match, lines = re.search(r"line (\d+),? column", str(error)), text.split("\n")
    if not match or int(match[1]) > len(lines):
        return ""
    line = lines[int(match[1]) - 1].strip()
    hint = " Write numbers without commas." if re.search(r"\d,\d{3}\b", line) else ""
    return f" The line is {shown(line)}.{hint}"


def _read_text(path: Path, limit: int) -> str:
    """Return the file's text, with its encoding detected and its line endings normalised."""
    try:
        with path.open("rb") as file:
            raw = file.read(min(limit, max(path.stat().st_size, MAX_BYTES)) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MiB.")
    text: str | None
    encoding, guessed = marked_encoding(raw), False
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess can touch only names and comments.
        text, guessed = None if encoding else raw.decode("utf-8", OR_WINDOWS), True
    if text is None or "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8.")
    if guessed:
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252. Numbers are safe; if a name looks "
            "wrong, save the file as UTF-8.",
            stacklevel=2,
        )
    # A no-break space comes along when text is copied from a web page.
    return text.lstrip("\ufeff").replace("\xa0", " ").replace("\r\n", "\n").replace("\r", "\n")


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, refusing a repeated key, of which `json` would keep only the last."""
    table = dict(pairs)
    if len(table) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {shown(key)} is given twice")
    return table
