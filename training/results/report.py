"""The result of `attack`, `evaluate` and `defend`: a victim's ratios, beside her exact bounds."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Literal

from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.rendering.figure_style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RATIO_AXIS,
    RED,
    canvas,
    fitted,
    png,
)
from pseudomarket_env.scenarios.labels import counted, market_label, seat_names
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import WithPolicy
from pseudomarket_env.training.results.worst_case import Certifiable, Kind, WorstCase

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Finding = Literal[
    "holds", "finite_horizon", "reserve", "assumption", "other_policy", "other_mechanism", "bug"
]

_ROW_LABELS = {
    Kind.EXACT: "exact: worst case",
    Kind.LOWER_BOUND: "proven: lower bound",
    Kind.ATTACK: "strongest attack found",
}


@dataclass(frozen=True)
class AttackerResult:
    """The victim's mean ratio against one attacker, with a 95% interval."""

    attacker: str
    ratio: float
    low: float
    high: float
    episodes: int
    gap_closed: float | None
    """(idle - ratio) / (idle - worst case). None without both bounds, or where they meet."""
    gap_margin: float | None
    """Half the width of the 95% interval around `gap_closed`."""


@dataclass(frozen=True)
class CurvePoint:
    """The victim's ratio on the validation episodes after `steps` of training."""

    steps: int
    ratio: float
    low: float
    high: float


@dataclass(frozen=True)
class Training:
    """How a learned policy came about. `kept_steps` is the checkpoint that was kept.

    With no `validation_episodes`, the curve is exact.
    """

    algorithm: str
    steps: int
    kept_steps: int
    hyperparameters: dict[str, Any]
    validation_episodes: int
    curve: tuple[CurvePoint, ...]
    stopped_because: str | None = None
    """None where it ran for a number of steps that was set beforehand."""
    team: bool = False
    """Whether it is one network that each rival plays alone. A step is then one rival's bid."""


@dataclass(frozen=True)
class Report(WithPolicy, Certifiable):
    """A victim's ratio against each attacker, beside the exact bounds. See docs/commands.md."""

    scenario: Scenario
    victim: str
    seed: int
    ideal_utility: float
    utilization: float
    guarantee: float | None
    idle_ratio: float | None
    worst_case: float | None
    worst_case_is_lower_bound: bool
    robust_worst_case: float | None
    finding: Finding
    verdict: str
    notes: tuple[str, ...]
    results: tuple[AttackerResult, ...]
    training: Training | None
    note_codes: tuple[str, ...] = field(default=(), kw_only=True)
    """What each of the `notes` is about, for programs. A report stored before 0.3 has none."""
    fitted_worst_case: float | None = field(default=None, kw_only=True)
    """For a replay: her exact worst case on independent draws from the log's frequencies."""

    @property
    def failed(self) -> bool:
        return self.finding == "bug"

    @property
    def lowest(self) -> float:
        """The ratio against the strongest attack that was tried."""
        return self.strongest_attack.ratio

    @property
    def strongest_attack(self) -> WorstCase:
        """The attacker that left the victim least, with her ratio against it."""
        row = min(self.results, key=lambda row: row.ratio)
        return WorstCase(Kind.ATTACK, row.ratio, row.high - row.ratio, row.attacker)

    @property
    def worst(self) -> WorstCase:
        """The exact worst case or the lower bound, or without one the strongest attack."""
        return self.proven or self.strongest_attack

    def result(self, attacker: str) -> AttackerResult:
        """The row of one attacker."""
        return {row.attacker: row for row in self.results}[attacker]

    def text(self) -> Text:
        yield f"Victim: {_victim_label(self)}, and loses ties."
        yield f"Market: {market_label(self.scenario)}."
        yield (
            f"Ratio:  the victim's utility over her ideal of {self.ideal_utility:.4g} a round, "
            f"in {counted(self.results[0].episodes, 'episode')}."
        )
        if self.training:
            steps, kept = self.training.steps, self.training.kept_steps
            yield f"Steps:  {steps:,} of training, and the policy after {kept:,} was kept."
            if self.training.team:
                yield "        'learned' is a team: each rival bids from her own observation alone."
            if self.training.stopped_because:
                yield f"        It stopped because {self.training.stopped_because}."
        exact = {
            "exact: idle rivals": self.idle_ratio,
            _ROW_LABELS[self.worst.kind]: self.worst.ratio,
            "exact: without replay": self.fitted_worst_case,
            "long-run guarantee": self.guarantee,
        }
        rows = [_cells(result) for result in self.results]
        rows += [[name, f"{ratio:.4f}"] for name, ratio in exact.items() if ratio is not None]
        headers = ["attacker", "ratio", "95% interval", "gap closed"]
        yield Table(headers[:3] if self.results[0].gap_closed is None else headers, rows)
        yield from (self.verdict, *self.notes)

    def files(self) -> dict[str, bytes]:
        return {"figure.png": _figure(self)}


@dataclass(frozen=True)
class DefenceReport(Report):
    """The report on a policy that `defend` made. `training` is the defender's own."""

    method: str
    value_low: float | None
    value_high: float | None
    """The best worst case that any policy on the price grid has lies between these two."""
    robust_ratio: float | None = None
    """The paper's policy in her place: its exact worst case, or else the strongest attack found."""
    comparison: str = ""
    """Which of the two is the more robust, and how surely."""

    def text(self) -> Text:
        yield from super().text()
        if self.value_low is not None and self.value_high is not None:
            yield (
                f"While both sides bid on this grid (price_step {self.scenario.price_step:g}), the "
                f"best worst case of any policy is between {self.value_low:.6f} and "
                f"{self.value_high:.6f}. Another grid may allow more."
            )
        if self.comparison:
            yield self.comparison


def _victim_label(report: Report) -> str:
    scenario, seat = report.scenario, report.scenario.seats[0]
    name = seat_names(scenario)[0] if scenario.first_agent else seat.bidder.name
    return f"{name} (share {seat.share:.4g}) plays {report.victim}"


def _cells(row: AttackerResult) -> list[str]:
    gap = "" if row.gap_closed is None else f"{row.gap_closed:z.0%} +/- {row.gap_margin:.0%}"
    return [row.attacker, f"{row.ratio:.4f}", f"{row.low:.4f} to {row.high:.4f}", gap]


def _figure(report: Report) -> bytes:
    """The learning curve and each attacker, against the exact bounds."""
    width = max(4.8, 0.9 * len(report.results))
    widths = [5.2, width] if report.training else [width]
    with canvas(min(max(sum(widths), 8.5), 40), 4.8) as figure:
        panels = figure.subplots(1, len(widths), sharey=True, squeeze=False, width_ratios=widths)[0]
        figure.suptitle(f"{fitted(_victim_label(report), 80, 1)}\n{market_label(report.scenario)}")
        if not report.certified:
            figure.suptitle(
                f"{figure.get_suptitle()}\nNot certified: a stronger attacker may exist"
            )
        panels[0].set_ylabel(f"the victim's {RATIO_AXIS}")
        if report.training:
            _draw_curve(panels[0], report.training, report.worst.kind.value)
        _draw_attackers(panels[-1], report)
        for panel in panels:
            _draw_bounds(panel, report)
        figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        return png(figure)


def _draw_curve(panel: "Axes", training: Training, computed: str) -> None:
    curve = training.curve
    millions = [point.steps / 1e6 for point in curve]
    lows, highs = [point.low for point in curve], [point.high for point in curve]
    panel.fill_between(millions, lows, highs, color=BLUE, alpha=0.15, linewidth=0)
    panel.plot(millions, [point.ratio for point in curve], color=BLUE, marker=".")
    kept = next(point for point in curve if point.steps == training.kept_steps)
    panel.plot(kept.steps / 1e6, kept.ratio, "o", color=BLUE, markersize=10, fillstyle="none")
    episodes = counted(training.validation_episodes, "validation episode")
    panel.set_title(f"While training ({episodes if training.validation_episodes else computed})")
    panel.set_xlabel("millions of steps (the ring is the policy kept)")


def _draw_attackers(panel: "Axes", report: Report) -> None:
    for place, row in enumerate(report.results):
        color = BLUE if row.attacker == "learned" else "black"
        reach = [[row.ratio - row.low], [row.high - row.ratio]]
        panel.errorbar(place, row.ratio, reach, fmt="o", color=color, capsize=5, markersize=5)
        panel.annotate(
            f"{row.ratio:.3f}",
            (place, row.ratio),
            xytext=(7, 5),
            textcoords="offset points",
            color=color,
            fontsize=9,
        )
    names = [fitted(row.attacker, 12, 4) for row in report.results]
    panel.set_xticks(range(len(names)), names)
    panel.set_xlim(-0.5, len(names) - 0.3)
    panel.set_title(f"On {counted(report.results[0].episodes, 'fresh episode')} (95% intervals)")
    panel.set_xlabel("attacker")


def _draw_bounds(panel: "Axes", report: Report) -> None:
    paper = report.robust_worst_case
    panel.axhline(0.5, color=GREY, linestyle=":", label="1/2", zorder=0)
    for name, ratio, color, style in (
        ("exact, idle rivals", report.idle_ratio, GREEN, "--"),
        (report.worst.kind.value, report.worst_case, RED, "-."),
        ("worst case without replay", report.fitted_worst_case, RED, "--"),
        ("robust's worst case", paper if paper != report.worst_case else None, ORANGE, "-"),
    ):
        if ratio is not None:
            panel.axhline(ratio, color=color, ls=style, label=f"{name}: {ratio:.3f}", zorder=0)


def coded_notes(report: Report) -> list[Note]:
    """Return the report's notes, each with its code."""
    codes = {code.value: code for code in NoteCode}
    pairs = zip_longest(report.notes, report.note_codes[: len(report.notes)], fillvalue="")
    return [Note(codes.get(code, NoteCode.UNKNOWN), text) for text, code in pairs]


def merged_notes(reports: Collection[Report]) -> tuple[str, ...]:
    """Each note once, after the names of the victims whom it concerns, unless that is all."""
    victims: dict[str, dict[str, None]] = defaultdict(dict)
    named = set()  # A note on a policy names it already.
    for report in reports:
        for code, text in coded_notes(report):
            victims[text][report.victim] = None
            if code is NoteCode.POLICY:
                named.add(text)
    everyone = {report.victim for report in reports}
    return tuple(
        text if names.keys() == everyone or text in named else f"{', '.join(names)}: {text}"
        for text, names in victims.items()
    )
