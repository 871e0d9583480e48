"""The result of `sweep`: its cells and their means across seeds, as lines or as a heat map."""

import json
import math
from collections import defaultdict
from dataclasses import astuple, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from pseudomarket_env.rendering.figure_style import (
    BLUE,
    GREY,
    RATIO_AXIS,
    canvas,
    fitted,
    png,
)
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.files import csv_file
from pseudomarket_env.training.results.report import AttackerResult
from pseudomarket_env.training.results.result import Result
from pseudomarket_env.training.results.worst_case import HasWorstCase, Kind, WorstCase, best_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS, _MOST_TICKS, _MOST_FAILURES = 12, 15, 20
_LEGENDS = {
    Kind.EXACT: "The victim's exact worst case",
    Kind.LOWER_BOUND: "≥ is a proven lower bound",
    Kind.ATTACK: "≤ is the strongest attack found",
}


@dataclass(frozen=True)
class Cell:
    """One run of a sweep. `Sweep.cells` describes the fields."""

    name: str
    values: tuple[Any, ...]
    victim: str
    seed: int
    error: str | None = None
    results: tuple[AttackerResult, ...] = ()


@dataclass(frozen=True)
class SweepRow(HasWorstCase):
    """A victim's mean ratio against one attacker at one point. `Sweep.rows` has the fields."""

    values: tuple[Any, ...]
    victim: str
    attacker: str
    seeds: int
    ratio: float
    low: float
    high: float
    idle_ratio: float | None
    worst_case: float | None
    worst_case_is_lower_bound: bool
    guarantee: float | None
    certified: bool = False
    on_grid: bool = False

    @property
    def worst(self) -> WorstCase:
        """The proven worst case, unless there is none or this row's attacker did clearly better."""
        attack = WorstCase(Kind.ATTACK, self.ratio, self.high - self.ratio, self.attacker)
        return best_figure(self.proven, attack)


@dataclass(frozen=True)
class Sweep(Result):
    """The ratios over a grid of scenario keys, victims and seeds.

    `sweep` returns it. It is a frozen dataclass. `str()` gives the text that the command prints,
    and `to_dict()` what it prints with `--json`.

    Attributes:
        scenario: The market before the grid's values are applied.
        command: What each cell ran, "evaluate" or "attack".
        grid: The values that were tried for each scenario key.
        rows: A row for each point, victim and attacker, averaged over the seeds, as in results.csv.
            It has these fields:

            - `values`: the point, as a value for each key of `grid`, in their order.
            - `victim`, `attacker`: the names of the two policies.
            - `seeds`: how many seeds the mean is over.
            - `ratio`: the victim's mean ratio.
            - `low`, `high`: the ends of its 95% interval across the seeds. With a single seed, the
              interval is across that seed's episodes.
            - `on_grid`: whether rivals may get below `worst_case` with prices off the grid.
            - `idle_ratio`, `worst_case`, `worst_case_is_lower_bound`, `certified`, `guarantee`: as
              in `Report`. Each figure is the mean over the row's cells, or None if one lacks it.

        cells: Every single run, as in cells.csv, with these fields:

            - `name`: its folder under cells/ in the run folder.
            - `values`, `victim`, `seed`: its point, its victim and its seed.
            - `results`: a row for each attacker, with the fields of `Report.results`.
            - `error`: why the cell failed, or None.

        notes: The notes of the cells' reports. Each holds for at least one cell.
        bidder: The name of the bidder whom `seat` made the victim, or None if `seat` chose nobody.

    Example:
        >>> from pseudomarket_env.training import sweep
        >>> result = sweep("duel", grid={"rounds": [10]}, attackers=["idle"], seeds=2, episodes=20)
        >>> [(cell.values, cell.seed) for cell in result.cells]
        [((10,), 0), ((10,), 1)]
        >>> [(row.attacker, row.seeds) for row in result.rows]
        [('idle', 2)]
    """

    scenario: Scenario
    command: str
    grid: dict[str, list[Any]]
    rows: tuple[SweepRow, ...]
    cells: tuple[Cell, ...]
    notes: tuple[str, ...] = ()
    bidder: str | None = None

    @property
    def failed(self) -> bool:
        """Whether any cell has an `error`, in which case the command exits 1."""
        return any(cell.error for cell in self.cells)

    def text(self) -> Text:
        """Give the parts of the text that the command prints. `str()` lays them out.

        Returns:
            An iterator over paragraphs and tables. They show the strongest attacker at each point,
            and the cells that failed.
        """
        strongest: dict[str, SweepRow] = {}
        for row in sorted(self.rows, key=lambda row: row.ratio):
            strongest.setdefault(repr((row.values, row.victim)), row)
        rows = [
            [
                *(str(_plain_value(value)) for value in row.values),
                row.victim,
                row.attacker,
                f"{row.ratio:.4f} +/- {row.high - row.ratio:.4f}",
                row.proven.cell() if row.proven else "not certified",
            ]
            for row in self.rows
            if strongest[repr((row.values, row.victim))] is row
        ]
        if self.bidder is not None:
            yield f"Victim: {self.bidder}."
        headers = [*self.grid, "victim", "strongest attacker", "ratio", "worst case"]
        yield Table(headers, rows, len(headers) - 2, "points")
        failed = [cell for cell in self.cells if cell.error]
        yield f"Cells finished: {len(self.cells) - len(failed):,} of {len(self.cells):,}."
        for cell in failed[:_MOST_FAILURES]:
            pairs = zip(self.grid, cell.values, strict=True)
            point = "".join(f"{key}={_plain_value(value)}, " for key, value in pairs)
            yield f"Failed: {point}{cell.victim}, seed {cell.seed}: {cell.error}"
        if len(failed) > _MOST_FAILURES:
            yield f"--json has all {len(failed):,} failures."
        if self.notes:
            yield Table(["notes on some or all cells"], [[note] for note in self.notes], 1, "notes")

    def files(self) -> dict[str, bytes]:
        """Make the spreadsheets and the figure that a run folder keeps beside report.json.

        Returns:
            The content of each file, by its name. "results.csv" has the `rows`, and "cells.csv" the
            `cells`. If any cell finished, "figure.png" has lines along one key, or a heat map over
            the first two.
        """
        measures = [field.name for field in fields(AttackerResult)]
        each_seed = (
            [*map(_plain_value, cell.values), cell.victim, cell.seed, cell.name, cell.error, *row]
            for cell in self.cells
            for row in [*map(astuple, cell.results)] or [(None,) * len(measures)]
        )
        means = ([*map(_plain_value, row.values), *astuple(row)[1:]] for row in self.rows)
        header = [*self.grid, "victim", "seed", "cell", "error", *measures]
        return {
            "results.csv": csv_file([*self.grid, *(f.name for f in fields(SweepRow)[1:])], means),
            "cells.csv": csv_file(header, each_seed),
        } | ({"figure.png": _figure(self)} if self.rows else {})


def _plain_value(value: Any) -> Any:
    """Return a value of the grid as a number or as text."""
    return value if isinstance(value, int | float | str) else json.dumps(value)


def _figure(result: Sweep) -> bytes:
    """Draw a PNG with a panel for each victim and each value of the keys past the second."""
    keys = list(result.grid)
    groups: dict[str, list[SweepRow]] = defaultdict(list)
    for row in result.rows:
        pairs = zip(keys[2:], row.values[2:], strict=True)
        groups[", ".join([row.victim, *(f"{k} {_plain_value(v)}" for k, v in pairs)])].append(row)
    shown = list(groups.items())[:_MOST_PANELS]
    across = min(len(shown), 3)
    down = math.ceil(len(shown) / across)
    with canvas(2.2 + 6 * across, 0.6 + 4.6 * down) as figure:
        for place, (title, rows) in enumerate(shown):
            first = figure.axes[0] if place and len(keys) < 2 else None
            panel = figure.add_subplot(down, across, place + 1, sharex=first, sharey=first)
            panel.set_title(f"The victim plays {fitted(title, 50, 2)}")
            (_draw_map if len(keys) > 1 else _draw_lines)(panel, result.grid, rows)
        if len(groups) > len(shown):
            figure.suptitle(f"The first {len(shown)} of {len(groups)} panels. results.csv has all.")
        return png(figure)


def _ticks(values: list[Any]) -> tuple[list[int], list[str]]:
    places = list(range(0, len(values), math.ceil(len(values) / _MOST_TICKS)))
    texts = (f"{v:g}" if isinstance(v, float) else str(_plain_value(v)) for v in values)
    labels = [fitted(text, 10, 2) for text in texts]
    return places, [labels[place] for place in places]


def _draw_lines(panel: "Axes", grid: dict[str, list[Any]], rows: list[SweepRow]) -> None:
    key, values = next(iter(grid.items()), ("", [""]))
    numeric = all(isinstance(value, int | float) for value in values)

    def place(row: SweepRow) -> float:
        return float(row.values[0] if numeric else values.index((*row.values, "")[0]))

    rows = sorted(rows, key=place)
    for attacker in dict.fromkeys(row.attacker for row in rows):
        own = [row for row in rows if row.attacker == attacker]
        reach = [[row.ratio - row.low for row in own], [row.high - row.ratio for row in own]]
        style: dict[str, Any] = {"marker": "o", "capsize": 3, "label": fitted(attacker, 20, 2)}
        panel.errorbar([*map(place, own)], [row.ratio for row in own], reach, **style)
    if proven := {place(row): row.proven for row in rows if row.proven}:
        kind = Kind.EXACT if all(each.is_exact for each in proven.values()) else Kind.LOWER_BOUND
        ratios = [each.ratio for each in proven.values()]
        panel.plot([*proven], ratios, "kx--", label=kind.value, zorder=3)
    if not all(row.certified for row in rows):
        panel.set_title(f"{panel.get_title()}\nNot all certified: stronger attackers may exist")
    panel.axhline(0.5, color=GREY, linestyle=":", label="1/2")
    if not numeric:
        panel.set_xticks(*_ticks(values))
    panel.set(xlabel=fitted(key, 60, 1), ylabel="the victim's ratio, with 95% intervals")
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)


def _draw_map(panel: "Axes", grid: dict[str, list[Any]], rows: list[SweepRow]) -> None:
    from matplotlib.colors import TwoSlopeNorm

    (x_key, xs), (y_key, ys), *_ = grid.items()
    worst, known = np.full((len(ys), len(xs)), np.nan), dict[tuple[int, int], WorstCase]()
    for row in sorted(rows, key=lambda row: (row.certified, -row.ratio)):
        place = ys.index(row.values[1]), xs.index(row.values[0])
        worst[place], known[place] = row.worst.ratio, row.worst
    scale = TwoSlopeNorm(0.5, 0, max(0.75, float(np.nanmax(worst))))
    image = panel.imshow(worst, cmap="RdBu", norm=scale, origin="lower", aspect="auto")
    if max(worst.shape) <= _MOST_TICKS:
        for (y, x), ratio in np.ndenumerate(worst):
            text = "none" if np.isnan(ratio) else f"{known[y, x].sign}{ratio:.3f}"
            color = "white" if abs(scale(ratio) - 0.5) > 0.3 else "black"
            panel.text(x, y, text, ha="center", va="center", color=color, fontsize=8)
    notes = [_LEGENDS[kind] for kind in Kind if any(each.kind is kind for each in known.values())]
    if min(worst.shape) > 1 and np.nanmin(worst) < 0.5 < np.nanmax(worst):
        panel.contour(worst, [0.5], colors=BLUE, linewidths=2, alpha=0.6)
        notes.append("The line is 1/2")
    panel.set_xticks(*_ticks(xs))
    panel.set_yticks(*_ticks(ys))
    panel.set(
        xlabel=f"{fitted(x_key, 60, 1)}\n{fitted('. '.join(notes), 70, 3)}.",
        ylabel=fitted(y_key, 50, 1),
    )
    panel.figure.colorbar(image, label=f"the victim's {RATIO_AXIS}")
