"""The named markets. A name never changes its meaning, and a new list takes a new version."""

from pathlib import Path
from typing import Any

from pseudomarket_env.scenarios.documents import read_document
from pseudomarket_env.scenarios.overrides import with_overrides

SUITE_VERSION = 1
PRESETS = ("telescope", "duel", "cluster")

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
"""Each one's file, and what it changes there."""

SUITE = tuple(_MARKETS)


def market_keys(name: str) -> dict[str, Any]:
    """The named market, as a scenario file would give it."""
    file, changes = _MARKETS[name]
    return dict(with_overrides(read_document(_FOLDER / f"{file}.toml"), changes))
