"""Formats a fitted scenario as TOML that is meant to be read and edited."""

import json
import textwrap
from typing import Any

from pseudomarket_env.errors import printable

_BIDDER_TABLES = ("demand", "belief")


def _value(value: Any) -> str:
    """Format a TOML value. A JSON string is valid TOML once unprintable characters are escaped."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def _pairs(table: dict[str, Any], *left_out: str) -> list[str]:
    kept = ((key, value) for key, value in table.items() if key not in left_out)
    return [f"{key} = {_value(value)}" for key, value in kept if value is not None]


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), 100, initial_indent="# ", subsequent_indent="# ")


def scenario_toml(data: dict[str, Any], remarks: list[str]) -> str:
    """Return the scenario's keys as TOML, with `remarks` as a comment at the top."""
    lines = [line for remark in remarks for line in _comment(remark)]
    lines += ["", *_pairs(data, "bidders", "log", "imported")]
    imported = data["imported"]
    lines += ["", "# Every report repeats this. Delete a warning once it no longer applies."]
    lines += ["[imported]", *_pairs(imported, "warnings"), "warnings = ["]
    lines += [*(f"  {_value(warning)}," for warning in imported["warnings"]), "]"]
    for bidder in data["bidders"]:
        lines += ["", "[[bidders]]", *_pairs(bidder, *_BIDDER_TABLES)]
        for key in _BIDDER_TABLES:
            if bidder.get(key) is not None:
                rows = (f"  {{ {', '.join(_pairs(demand))} }}," for demand in bidder[key])
                lines += [f"{key} = [", *rows, "]"]
    if log := data.get("log"):
        lines += ["", "# Only replay reads the rest: round:duration, and :value unless it is 1."]
        lines += ["[log]", *_pairs(log, "demands"), "", "[log.demands]"]
        for name, sequence in log["demands"].items():
            entries = sequence.split()
            rows = (" ".join(entries[at : at + 10]) for at in range(0, len(entries), 10))
            lines += [f'{_value(name)} = """', *rows, '"""']
    return "\n".join(lines) + "\n"
