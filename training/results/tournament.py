"""The result of `tournament`: a table and a heat map of victims against attackers."""

from dataclasses import dataclass

import numpy as np

from pseudomarket_env.rendering.figure_style import (
    RATIO_AXIS,
    canvas,
    fitted,
    png,
)
from pseudomarket_env.scenarios.labels import counted, market_label
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.report import Report, merged_notes
from pseudomarket_env.training.results.result import Result, ratio_cell

_KINDS = "A worst case is exact, a proven lower bound ({}), or the strongest attack found ({})."


@dataclass(frozen=True)
class Tournament(Result):
    """A report for each victim, all on the same demands."""

    scenario: Scenario
    seed: int
    attackers: tuple[str, ...]
    reports: tuple[Report, ...]

    @property
    def failed(self) -> bool:
        return any(report.failed for report in self.reports)

    def ratios(self) -> list[list[float | None]]:
        """By victim and attacker. None where one could not be computed."""
        rows = [{row.attacker: row.ratio for row in report.results} for report in self.reports]
        return [[row.get(attacker) for attacker in self.attackers] for row in rows]

    def margin(self) -> float:
        """Half the width of the widest 95% interval."""
        return max(row.high - row.ratio for report in self.reports for row in report.results)

    def text(self) -> Text:
        reports = self.reports
        yield f"Market: {market_label(self.scenario)}. Each victim loses ties."
        yield (
            f"Ratio:  the victim's utility over her ideal, in the same "
            f"{counted(reports[0].results[0].episodes, 'episode')}, each within "
            f"+/- {self.margin():.4f} (95%)."
        )
        columns = zip(self.attackers, *self.ratios(), strict=True)
        rows = [[name, *map(ratio_cell, ratios)] for name, *ratios in columns]
        worst = [each.worst.cell() for each in reports]
        headers = ["attacker", *(report.victim for report in reports)]
        yield Table(headers, [*rows, ["worst case", *worst]])
        yield _KINDS.format(">=", "<=")
        yield from (f"{report.victim}: {report.verdict}" for report in reports)
        yield from merged_notes(reports)

    def files(self) -> dict[str, bytes]:
        return {"figure.png": _figure(self)}


def _figure(result: Tournament) -> bytes:
    """Each victim's ratios and her worst case, red below 1/2 and blue above, as a PNG."""
    pairs = zip(result.ratios(), result.reports, strict=True)
    cells = np.array([[*row, report.worst.ratio] for row, report in pairs], dtype=float)
    rows, columns = cells.shape
    with canvas(min(max(8, 3.2 + columns), 40), min(2.4 + 0.6 * rows, 40)) as figure:
        panel = figure.subplots()
        image = panel.imshow(cells, cmap="RdBu", vmin=0, vmax=1, aspect="auto")
        for (row, column), ratio in np.ndenumerate(cells):
            sign = result.reports[row].worst.sign if column == columns - 1 else ""
            text = "none" if np.isnan(ratio) else f"{sign} {ratio:.3f}".strip()
            color = "white" if abs(ratio - 0.5) > 0.3 else "black"
            panel.text(column, row, text, ha="center", va="center", color=color)
        panel.axvline(columns - 1.5, color="black")
        names = [*result.attackers, "worst case"]
        panel.set_xticks(range(columns), [fitted(name, 12, 4) for name in names])
        panel.set_yticks(range(rows), [fitted(report.victim, 22, 3) for report in result.reports])
        panel.set(xlabel=f"attacker\n{_KINDS.format('≥', '≤')}", ylabel="victim")
        panel.spines[:].set_visible(False)
        figure.suptitle(
            f"{market_label(result.scenario)}\nmeasured on the same demands, each within "
            f"±{result.margin():.3f} (95%)"
        )
        figure.colorbar(image, label=RATIO_AXIS, ticks=[0, 0.5, 1], extend="max")
        return png(figure)
