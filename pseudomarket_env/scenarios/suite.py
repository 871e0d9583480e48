"""The benchmark's suite of named markets.

A released name always means the same market, so that scores stay comparable. Changing the list of
markets requires a new `SUITE_VERSION`.
"""

from pathlib import Path
from typing import Any

from pseudomarket_env.scenarios.documents import read_document
from pseudomarket_env.scenarios.overrides import with_overrides

SUITE_VERSION = 1
PRESETS = ("telescope", "duel", "cluster")
"""The names that always mean the preset. A user's file overrides any other name of the suite."""

_FOLDER = Path(__file__).parent / "presets"
_MARKETS: dict[str, tuple[str, dict[str, Any]]] = {
    "duel": ("duel", {}),
    "duel-leak": ("duel", {"leak": 0.25}),
    "duel-bursts": ("duel", {"bidders.0.persistence": 0.8}),
    "two-items": ("two-items", {}),
    "two-items-leak": ("two-items", {"leak": 0.25}),
    "telescope": ("telescope", {}),
    "telescope-leak": ("telescope", {"leak": 0.25}),
    "telescope-long": ("telescope", {"rounds": 3000}),
    "rare-events": ("rare-events", {}),
    "cluster": ("cluster", {}),
}
"""For each market, its file in `presets/` and the overrides that are applied to that file."""

SUITE = tuple(_MARKETS)
"""The names of the benchmark's markets. Each can be given wherever a scenario is asked for."""


def market_keys(name: str) -> dict[str, Any]:
    """Return the named market as the plain data that a scenario file would give."""
    file, changes = _MARKETS[name]
    return dict(with_overrides(read_document(_FOLDER / f"{file}.toml"), changes))
