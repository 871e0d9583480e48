"""What every command returns. Its JSON, its text and its figures are views of one dataclass."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pseudomarket_env.scenarios.model import Scenario

FORMAT = 1


class Table(NamedTuple):
    """The first `labels` columns stand on the left. Cells beyond the headers are left out."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    counts: str | None = None
    """What the rows are, in the plural, if a long table may be cut short."""


Text = Iterator[str | Table]


@dataclass(frozen=True)
class Result:
    """What every command's result has."""

    @property
    def failed(self) -> bool:
        """Whether the result shows that something is wrong, so that the command should exit 1."""
        return False

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it and report.json stores it."""
        return {"format": FORMAT, **_plain(self)}

    def text(self) -> Text:
        """The paragraphs and tables that the command prints."""
        raise NotImplementedError

    def files(self) -> dict[str, bytes]:
        """The figures and spreadsheets that go beside report.json, by name."""
        return {}


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.resolved()
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value


def ratio_cell(ratio: float | None) -> str:
    """A ratio as tables show it."""
    return "none" if ratio is None else f"{ratio:.4f}"
