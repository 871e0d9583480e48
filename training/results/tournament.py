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
    """The ratio of each of several victims against each attacker, all on the same demands.

    `tournament` returns it. It is a frozen dataclass. `str()` gives the text that the command
    prints, and `to_dict()` what it prints with `--json`.

    Attributes:
        scenario: The market that was played, in which each victim loses all ties.
        seed: The seed of the run.
        attackers: The names of the attackers that played against at least one victim.
        reports: A `Report` for each victim, in the order given.

    Example:
        >>> from pseudomarket_env.training import tournament
        >>> sides = {"victims": ["robust"], "attackers": ["idle", "blocker"]}
        >>> result = tournament("duel", overrides={"rounds": 10}, episodes=100, **sides)
        >>> result.attackers
        ('idle', 'blocker')
        >>> [[against_idle, against_blocker]] = result.ratios()
        >>> against_blocker < against_idle
        True
    """

    scenario: Scenario
    seed: int
    attackers: tuple[str, ...]
    reports: tuple[Report, ...]

    @property
    def failed(self) -> bool:
        """Whether any victim's report has the finding "bug", in which case the command exits 1."""
        return any(report.failed for report in self.reports)

    def ratios(self) -> list[list[float | None]]:
        """Collect the measured ratios in a table.

        Returns:
            A list for each victim in `reports`, with her ratio against each of `attackers`. An
            entry is None where that attacker was not computed or trained for that victim.
        """
        rows = [{row.attacker: row.ratio for row in report.results} for report in self.reports]
        return [[row.get(attacker) for attacker in self.attackers] for row in rows]

    def margin(self) -> float:
        """Find how precise the least precise of the ratios is.

        Returns:
            Half the width of the widest 95% interval.
        """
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
        """Draw the figure that a run folder keeps beside report.json.

        Returns:
            The content of "figure.png", by that name. It is a heat map of victims against
            attackers.
        """
        return {"figure.png": _figure(self)}


def _figure(result: Tournament) -> bytes:
    """Draw each victim's ratios and worst case as a PNG, red below 1/2 and blue above."""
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
