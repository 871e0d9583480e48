"""The result of `compare`: mechanisms side by side in one market, as a table and a figure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pseudomarket_env.rendering.figure_style import BLUE, GREEN, GREY, RED, canvas, fitted, png
from pseudomarket_env.scenarios.labels import market_label, seat_names
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result
from pseudomarket_env.training.results.worst_case import Kind, WorstCase

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIGNS = (
    "A plain worst case is exact. After {} it is a proven lower bound. After {} it is the "
    "strongest attack found, and a stronger one may exist."
)


@dataclass(frozen=True)
class MechanismRow:
    """The figures of one mechanism. `Comparison.mechanisms` describes the fields."""

    mechanism: str
    robust_ratio: float
    best_ratio: float | None
    certified: bool
    welfare_ratio: float
    robust_is_lower_bound: bool
    robust_margin: float
    attacker: str | None
    best_is_lower_bound: bool
    welfare_margin: float
    on_grid: bool = False
    best_attacker: str | None = None
    best_margin: float = 0.0

    @property
    def robust(self) -> WorstCase:
        """`robust_ratio`, with what kind of figure it is."""
        proven = Kind.LOWER_BOUND if self.robust_is_lower_bound else Kind.EXACT
        kind = proven if self.certified else Kind.ATTACK
        return WorstCase(
            kind,
            self.robust_ratio,
            self.robust_margin,
            self.attacker,
            self.on_grid and self.certified,
        )

    @property
    def best(self) -> WorstCase | None:
        """`best_ratio`, with what kind of figure it is."""
        if self.best_ratio is not None and self.best_attacker:
            return WorstCase(Kind.ATTACK, self.best_ratio, self.best_margin, self.best_attacker)
        return WorstCase.computed(self.best_ratio, self.best_is_lower_bound, self.on_grid)


@dataclass(frozen=True)
class Comparison(Result):
    """The worst cases and the welfare that several mechanisms give in one market.

    `compare` returns it. It is a frozen dataclass. `str()` gives the text that the command prints,
    and `to_dict()` what it prints with `--json`.

    Attributes:
        scenario: The market, with the default mechanism.
        seed: The seed of the episodes and of any training.
        mechanisms: A row for each mechanism, in the order given, with these fields. The worst cases
            are ratios of the victim, who loses all ties.

            - `mechanism`: its name.
            - `robust_ratio`: the worst case of the policy "robust". Without `certified`, it is only
              the ratio against the strongest attack found.
            - `certified`: whether `robust_ratio` is exact or a proven lower bound.
            - `robust_is_lower_bound`: whether a certified `robust_ratio` is only a lower bound.
            - `attacker`, `robust_margin`: without `certified`, the name of that attack and half the
              width of its 95% interval. Otherwise they are None and 0.
            - `best_ratio`: the worst case of the best policy on the price grid, or None where the
              game cannot be solved.
            - `best_is_lower_bound`: whether some policy may do better than `best_ratio`.
            - `on_grid`: whether the proven figures hold only for rivals who keep to the price grid.
              If prices between the grid's took clearly more, a figure is that attack's.
            - `best_attacker`, `best_margin`: such an attack on the best policy, and half the width
              of its 95% interval. Otherwise they are None and 0.
            - `welfare_ratio`: all the bidders' utility when all play "robust", divided by the sum
              of their ideal utilities. It is measured under the scenario's own tie rule.
            - `welfare_margin`: half the width of the 95% interval around `welfare_ratio`.

        notes: Why a figure is missing, and what the figures cover.
        contradicted: Whether real play contradicted a computed figure, which shows a bug.

    Example:
        >>> from pseudomarket_env.training import compare
        >>> brief = {"overrides": {"rounds": 10}, "episodes": 20}
        >>> result = compare("duel", mechanisms=["first-price"], **brief)
        >>> row = result.row("first-price")
        >>> round(row.robust_ratio, 3), round(row.best_ratio, 3), row.certified
        (0.059, 0.191, True)
    """

    scenario: Scenario
    seed: int
    mechanisms: tuple[MechanismRow, ...]
    notes: tuple[str, ...]
    contradicted: bool = False

    @property
    def failed(self) -> bool:
        """Whether the result is `contradicted`, in which case the command exits 1."""
        return self.contradicted

    def row(self, mechanism: str) -> MechanismRow:
        """Look up the row of one mechanism.

        Args:
            mechanism: Its name, such as "first-price".

        Returns:
            That row of `mechanisms`.

        Raises:
            KeyError: If no mechanism of that name was compared.
        """
        return {row.mechanism: row for row in self.mechanisms}[mechanism]

    def text(self) -> Text:
        yield f"Market: {market_label(self.scenario)}."
        yield (
            f"Worst cases are of {seat_names(self.scenario)[0]}, who loses ties, as fractions of "
            "her ideal utility. Welfare is all bidders' utility over the sum of their ideals."
        )
        headers = ["mechanism", "robust: worst case", "best policy: worst case", "welfare"]
        yield Table(headers, [_cells(row) for row in self.mechanisms])
        if not self._all_exact():
            yield _SIGNS.format(">=", "<=")
        yield from self.notes

    def files(self) -> dict[str, bytes]:
        """Draw the figure that a run folder keeps beside report.json.

        Returns:
            The content of "figure.png", by that name. It has bars for each mechanism's worst cases
            and welfare.
        """
        rows = self.mechanisms
        with canvas(10.5, min(2.3 + 0.62 * len(rows), 40)) as figure:
            worst, welfare = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
            _draw_worst_cases(worst, rows)
            bars = welfare.barh(range(len(rows)), [row.welfare_ratio for row in rows], 0.5)
            for bar in bars:
                bar.set_color(GREEN)
            welfare.bar_label(bars, fmt="%.3f", padding=3, fontsize=9)
            welfare.set_xlim(0, 1.15 * max(1, *(row.welfare_ratio for row in rows)))
            welfare.set_title("Welfare when all play robust")
            welfare.set_xlabel("all bidders' utility / the sum of their ideals")
            figure.suptitle(f"Mechanisms in one market: {market_label(self.scenario)}")
            signs = None if self._all_exact() else _SIGNS.format("≥", "≤")
            figure.legend(loc="outside lower center", ncols=3, title=signs, title_fontsize=9)
            return {"figure.png": png(figure)}

    def _all_exact(self) -> bool:
        return all(
            case.is_exact for row in self.mechanisms for case in (row.robust, row.best) if case
        )


def _cells(row: MechanismRow) -> list[str]:
    robust, best = (
        case.cell() + (f" +/- {case.margin:.4f}" if case.attacker else "") if case else "none"
        for case in (row.robust, row.best)
    )
    return [row.mechanism, robust, best, f"{row.welfare_ratio:.4f} +/- {row.welfare_margin:.4f}"]


def _draw_worst_cases(panel: "Axes", rows: tuple[MechanismRow, ...]) -> None:
    series = [("robust", RED, {place: row.robust for place, row in enumerate(rows)})]
    if solved := {place: row.best for place, row in enumerate(rows) if row.best}:
        series.append(("the best policy", BLUE, solved))
    for number, (label, color, cases) in enumerate(series):
        places = [place + 0.38 * (number - (len(series) - 1) / 2) for place in cases]
        ratios = [case.ratio for case in cases.values()]
        bars = panel.barh(places, ratios, 0.36, color=color, label=label)
        texts = [f"{case.sign} {case.ratio:z.3f}{case.scope}".strip() for case in cases.values()]
        for text in panel.bar_label(bars, texts, padding=3, fontsize=9):
            text.set_bbox({"facecolor": "white", "edgecolor": "none", "pad": 0.5})
    panel.axvline(0.5, color=GREY, linestyle=":", label="1/2", zorder=0)
    highest = max(case.ratio for _, _, cases in series for case in cases.values())
    panel.set_xlim(0, 1.35 * max(0.5, highest))
    panel.set_yticks(range(len(rows)), [fitted(row.mechanism, 20, 2) for row in rows])
    panel.set_ylim(len(rows) - 0.5, -0.5)
    panel.set_title("The victim's worst case")
    panel.set_xlabel("her utility / her ideal utility")
