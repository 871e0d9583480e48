"""Changes a scenario's data at dotted keys such as `bidders.0.share`, as `--set` does."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pydantic import BaseModel

from pseudomarket_env.errors import InputError, about, shown, suggestion
from pseudomarket_env.scenarios.documents import parse_toml

_MAX_KEY_LENGTH = 256


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Parse `KEY=VALUE` texts into a dict. A value is read as TOML or JSON, or else as text."""
    parsed = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"{shown(assignment)} is not KEY=VALUE, as in reserve=1.5.")
        parsed[key] = _parse_value(text)
    return parsed


def parse_lists(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """Parse `KEY=A,B,C` texts into lists. Values with commas must be in a TOML or JSON list."""
    lists = {}
    for assignment in assignments:
        [(key, whole)] = parse_assignments([assignment]).items()
        if key in lists:
            raise InputError(f"{shown(key)} is given twice. List all its values once.")
        parts = assignment.partition("=")[2].split(",")
        lists[key] = whole if isinstance(whole, list) else [_parse_value(p.strip()) for p in parts]
    return lists


def _parse_value(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return parse_toml(f"value = {text}")["value"]
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    return text


def plain_key(key: Any) -> Any:
    """Return a key in the scenario's own spelling, so that "Max Price" becomes "max_price"."""
    return re.sub(r"[ -]+", "_", key.strip().lower()) if isinstance(key, str) else key


def with_plain_keys(data: Any, depth: int = 5) -> Any:
    """Return a copy of `data` with `plain_key` applied to its keys, down to `depth` levels.

    The keys of the log's `demands` are bidders' names, so they are left as they are.
    """
    if depth and isinstance(data, list | tuple):
        return [with_plain_keys(entry, depth - 1) for entry in data]
    if not (depth and isinstance(data, Mapping)):
        return data
    plain = {}
    for key, value in data.items():
        if (name := plain_key(key)) in plain:
            raise InputError(f"the key {shown(name)} is given twice.")
        plain[name] = value if name == "demands" else with_plain_keys(value, depth - 1)
    return plain


def with_overrides(data: Any, overrides: Mapping[str, Any]) -> Any:
    """Return `data` with each override applied in turn. An error names the key that caused it."""
    for key, value in overrides.items():
        if not isinstance(key, str) or len(key) > _MAX_KEY_LENGTH:
            raise InputError(f"{shown(key)}: a key is text of up to {_MAX_KEY_LENGTH} characters.")
        with about(key):
            data = with_override(data, key, with_plain_keys(value))
    return data


def with_override(data: Any, key: str, value: Any) -> Any:
    """Return a copy of `data` with `value` at `key`. A list entry is chosen by index or by name."""
    if isinstance(data, BaseModel):
        # Keys that were never set stay out, so that their defaults follow the changed values.
        data = data.model_dump(exclude_unset=True)
    if isinstance(data, Mapping):
        part, dot, rest = (key, "", "") if key in data else key.partition(".")
        part = part if part in data else plain_key(part)
        return {**data, part: with_override(data.get(part, {}), rest, value) if dot else value}
    if isinstance(data, list | tuple):
        entries, names = list(data), [_name(entry) for entry in data]
        part, dot, rest = _entry_and_rest(key, names)
        index = _position(names, part)
        entries[index] = with_override(entries[index], rest, value) if dot else value
        return entries
    raise InputError(f"{shown(data)} is a single value and has no key {shown(key.split('.')[0])}.")


def name_one_value(data: Any, first: str, second: str) -> bool:
    """Return whether two keys lead to the same place in `data`, as a name and an index may."""
    try:
        return bool(with_override(data, first, ...) == with_override(data, second, ...))
    except InputError:
        return False


def _name(entry: Any) -> Any:
    return entry.get("name") if isinstance(entry, Mapping) else getattr(entry, "name", None)


def _entry_and_rest(key: str, names: Sequence[Any]) -> tuple[str, str, str]:
    """Split `key` into a list entry, a dot and the rest, as `str.partition` would.

    An entry's name may itself contain dots, so the longest name that `key` starts with is taken.
    """
    fitting = [name for name in names if isinstance(name, str) and key.startswith(f"{name}.")]
    if name := max(fitting, key=len, default=""):
        return name, ".", key[len(name) + 1 :]
    return (key, "", "") if key in names else key.partition(".")


def _position(names: Sequence[Any], part: str) -> int:
    positions = [str(index) for index in range(len(names))]
    if part in positions:
        return int(part)
    if names.count(part) > 1:
        raise InputError(f"several entries are named {shown(part)}. Give a position, from 0.")
    if part in names:
        return names.index(part)
    known = [*positions, *(name for name in names if isinstance(name, str))]
    raise InputError(f"the list has no entry {shown(part)}. {suggestion(part, known)}")
