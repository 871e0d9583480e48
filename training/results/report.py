"""The result of `attack`, `evaluate` and `defend`: a victim's ratios, beside her exact bounds."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pseudomarket_env.agents.watch import victim_rhythms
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
from pseudomarket_env.scenarios.rhythm import Rhythm, rounds_per_day
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import WithPolicy
from pseudomarket_env.training.results.worst_case import Certifiable, Kind, WorstCase, best_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Finding = Literal[
    "holds",
    "undecided",
    "finite_horizon",
    "reserve",
    "assumption",
    "other_policy",
    "other_mechanism",
    "bug",
]

_ROW_LABELS = {
    Kind.EXACT: "exact: worst case",
    Kind.LOWER_BOUND: "proven: lower bound",
    Kind.ATTACK: "strongest attack found",
}


@dataclass(frozen=True)
class AttackerResult:
    """The victim's mean ratio against one attacker. `Report.results` describes the fields."""

    attacker: str
    ratio: float
    low: float
    high: float
    episodes: int
    gap_closed: float | None
    gap_margin: float | None


@dataclass(frozen=True)
class CurvePoint:
    """One checkpoint on a learning curve. `Report.training` describes the fields."""

    steps: int
    ratio: float
    low: float
    high: float


@dataclass(frozen=True)
class Training:
    """How a policy was trained. `Report.training` describes the fields."""

    algorithm: str
    steps: int
    kept_steps: int
    hyperparameters: dict[str, Any]
    validation_episodes: int
    curve: tuple[CurvePoint, ...]
    stopped_because: str | None = None
    team: bool = False


@dataclass(frozen=True)
class Report(WithPolicy, Certifiable):
    """A victim's ratio against each attacker, beside her exact bounds.

    `attack` and `evaluate` return it. A ratio is the victim's expected utility as a fraction of her
    ideal utility, and she loses all ties. It is a frozen dataclass. `str()` gives the text that the
    command prints, and `to_dict()` what it prints with `--json`. docs/reference/reports.md explains
    how to read it.

    Attributes:
        scenario: The market that was played, with the victim in the first seat.
        victim: The name of the victim's policy.
        seed: The seed of the run.
        ideal_utility: The victim's ideal utility per round.
        utilization: The fraction of the rounds in which the victim holds an item under her ideal
            plan.
        guarantee: The ratio that the paper's theorem promises in the long run. None where its
            assumptions fail, as they do for any policy but the Robust Bidding Policy.
        idle_ratio: The victim's exact ratio when no rival bids. None if it could not be computed,
            or was withdrawn because real play contradicted a computed figure.
        worst_case: The lowest ratio to which any rivals can hold the victim, or a proven lower
            bound on it. It covers every price for the Robust Bidding Policy in the paper's auction,
            and otherwise the prices of the grid. None if it could not be computed, or was
            withdrawn.
        worst_case_is_lower_bound: Whether `worst_case` is only a lower bound, because it was
            computed for rivals with pooled credits or extra information.
        certified: Whether there is a `worst_case`. Without one, only the strongest attack found is
            known, and a stronger one may exist.
        robust_worst_case: The exact worst case of the Robust Bidding Policy in the victim's place,
            or None if there is no such figure.
        fitted_worst_case: For a replayed log, the victim's exact worst case on independent draws
            from the log's frequencies. None without a replay, or if it is out of reach.
        finding: The outcome, as one of these codes:

            - "holds": the worst case is proven to be at least 1/2.
            - "undecided": that is not proven, and no attacker tried got below 1/2 by more than
              chance explains. In a replay, that includes the chance of the period.
            - "finite_horizon": the victim can be below 1/2, but her worst case tends to 1/2 or more
              as the horizon grows.
            - "reserve": with this reserve, the victim stays below 1/2 at any horizon.
            - "assumption": the victim can be below 1/2, and the scenario breaks an assumption of
              the theorem.
            - "other_policy": the victim can be below 1/2, and does not play the Robust Bidding
              Policy.
            - "other_mechanism": the mechanism is not the paper's, so the theorem says nothing.
            - "bug": real play contradicts a figure for the Robust Bidding Policy, or the market's
              rules are not those that the solvers assume.

        verdict: The outcome in words.
        notes: Sentences that say why a figure is None, what the figures cover, and remarks on a
            policy.
        note_codes: For each note, a code such as "scope" or "no_worst_case" that says what it is
            about. A note's words may change between releases, and its code does not. It is empty in
            a report that was stored before release 0.3.
        results: A row for each attacker, with these fields:

            - `attacker`: its name. The attacker that was trained is "learned".
            - `ratio`: the victim's mean ratio against it.
            - `low`, `high`: the ends of the 95% interval around `ratio`.
            - `episodes`: how many episodes were measured.
            - `gap_closed`: how much of the possible harm it did, which is
              `(idle_ratio - ratio) / (idle_ratio - worst_case)`. None if either bound is missing,
              or if they are equal.
            - `gap_margin`: half the width of the 95% interval around `gap_closed`.

        training: How the learned policy was trained, or None if nothing was. It has these fields:

            - `algorithm`, `hyperparameters`: the learner's name, and a dict of its settings.
            - `steps`: how many steps it trained for.
            - `kept_steps`: the steps after which the checkpoint that was kept was taken.
            - `curve`: a point for each checkpoint, with its `steps`, the victim's `ratio` on the
              validation episodes, and the `low` and `high` ends of a 95% interval.
            - `validation_episodes`: how many episodes scored each checkpoint. It is 0 if a solver
              computed the curve.
            - `stopped_because`: why training ended, or None if it ran for a number of steps that
              was set beforehand.
            - `team`: whether each rival plays the network from her own observation. A step is then
              one rival's bid, and otherwise a round.

    Example:
        >>> from pseudomarket_env.training import evaluate
        >>> report = evaluate("duel", attackers=["idle", "blocker"], episodes=100)
        >>> report.certified, round(report.worst_case, 3)
        (True, 0.448)
        >>> row = report.result("blocker")
        >>> row.low < report.worst_case < row.high
        True
    """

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
    fitted_worst_case: float | None = field(default=None, kw_only=True)

    @property
    def failed(self) -> bool:
        """Whether the finding is "bug", in which case the command exits 1."""
        return self.finding == "bug"

    @property
    def lowest(self) -> float:
        """The victim's ratio against the strongest attacker that was tried."""
        return self.strongest_attack.ratio

    @property
    def strongest_attack(self) -> WorstCase:
        """The attack that left the victim the lowest ratio.

        It has the attacker's name as `attacker`, the victim's `ratio`, and half the width of the
        95% interval as `margin`.
        """
        row = min(self.results, key=lambda row: row.ratio)
        return WorstCase(Kind.ATTACK, row.ratio, row.high - row.ratio, row.attacker)

    @property
    def worst(self) -> WorstCase:
        """The best figure for the worst case, which is `proven` or else `strongest_attack`.

        It is that attack too if the attack went below a figure that holds only on the price grid.
        """
        return best_figure(self.proven, self.strongest_attack)

    def result(self, attacker: str) -> AttackerResult:
        """Look up the row of one attacker.

        Args:
            attacker: Its name in `results`, such as "blocker" or "learned".

        Returns:
            That row of `results`.

        Raises:
            KeyError: If no attacker of that name was measured.
        """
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
        proven = self.proven or self.worst
        grid = " on the grid" if self.scenario.mechanism.has_prices_between else ""
        exact = {
            "exact: idle rivals": self.idle_ratio,
            _ROW_LABELS[proven.kind] + proven.scope: proven.ratio,
            _ROW_LABELS[self.worst.kind] + self.worst.scope: self.worst.ratio,
            f"exact: without replay{grid}": self.fitted_worst_case,
            "long-run guarantee": self.guarantee,
        }
        rows = [_cells(result) for result in self.results]
        rows += [[name, f"{ratio:.4f}"] for name, ratio in exact.items() if ratio is not None]
        headers = ["attacker", "ratio", "95% interval", "gap closed"]
        yield Table(headers[:3] if self.results[0].gap_closed is None else headers, rows)
        yield from (self.verdict, *self.notes)

    def files(self) -> dict[str, bytes]:
        """Draw the figure that a run folder keeps beside report.json.

        Returns:
            The content of "figure.png", by that name. It shows each attacker's interval and any
            learning curve, against the exact bounds.
        """
        return {"figure.png": _figure(self)}


@dataclass(frozen=True)
class DefenceReport(Report):
    """The report on a policy that `defend` made, which is called the defender.

    It has every field of `Report`, with the defender as the victim. `policy` is the defender, and
    `training` describes the defender's own training, or is None for a solved or planned one.

    Attributes:
        scenario: The market that was played, with the defender in the first seat.
        victim: "the solved defence", "the planned defence" or "the trained defence".
        seed: The seed of the run.
        ideal_utility: The defender's ideal utility per round.
        utilization: The fraction of the rounds in which she holds an item under her ideal plan.
        guarantee: None, since the paper's theorem is about the Robust Bidding Policy.
        idle_ratio: The defender's exact ratio when no rival bids, or None if it is not known.
        worst_case: The lowest ratio to which rivals on the price grid can hold the defender, or a
            proven lower bound on it. None if neither is known.
        worst_case_is_lower_bound: Whether `worst_case` is only a lower bound.
        certified: Whether there is a `worst_case`. Without one, a stronger attacker may exist.
        robust_worst_case: The exact worst case of the Robust Bidding Policy in the defender's
            place, or None if there is no such figure.
        fitted_worst_case: For a replayed log, the defender's exact worst case on independent draws
            from the log's frequencies. None without a replay, or if it is out of reach.
        finding: The outcome, as one of the codes that `Report` lists.
        verdict: The outcome in words.
        notes: Sentences that say why a figure is None, and what the figures cover.
        note_codes: For each note, a code that says what it is about.
        results: A row for each attacker, with the fields that `Report` lists.
        training: How the defender was trained, with the fields that `Report` lists. Its curve is
            her computed worst case, or else her ratio against the best attacker at hand.
        method: How the defender was made: "solve", "plan" or "ppo".
        value_low: A lower bound on the game's value, which is the best worst case of any policy on
            the price grid. None unless the game was solved.
        value_high: An upper bound on the game's value. None unless the game was solved and the
            defender has a single rival.
        robust_ratio: The figure for the Robust Bidding Policy that the defender is compared with:
            its exact worst case, or else its ratio against the strongest attack found.
        comparison: A sentence that says which of the two policies is more robust. It says "is
            better" or "is worse" where that is proven, and "did better" or "did worse" where only
            attacks show it.

    Example:
        >>> from pseudomarket_env.training import defend
        >>> report = defend("duel", method="solve", overrides={"rounds": 10}, episodes=20)
        >>> round(report.value_low, 3), round(report.value_high, 3)
        (0.191, 0.191)
        >>> report.comparison.partition(":")[0]
        "This defence is better than the paper's policy"
    """

    method: str
    value_low: float | None
    value_high: float | None
    robust_ratio: float | None = None
    comparison: str = ""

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
    """Draw the learning curve and each attacker's interval against the exact bounds, as a PNG."""
    width = max(4.8, 0.9 * len(report.results))
    widths = [5.2, width] if report.training else [width]
    rhythms = victim_rhythms(report.scenario)
    with canvas(min(max(sum(widths), 8.5), 40), 7.2 if rhythms else 4.8) as figure:
        rows = figure.add_gridspec(2 if rhythms else 1, height_ratios=[2, 1] if rhythms else None)
        above = rows[0].subgridspec(1, len(widths), width_ratios=widths)
        panels = above.subplots(sharey=True, squeeze=False)[0]
        if rhythms:
            below = rows[1].subgridspec(1, len(rhythms)).subplots(sharey=True, squeeze=False)[0]
            below[0].set_ylabel("her stake / its mean")
            for panel, rhythm in zip(below, rhythms, strict=True):
                _draw_rhythm(panel, rhythm, rounds_per_day(report.scenario) is not None)
        figure.suptitle(f"{fitted(_victim_label(report), 80, 1)}\n{market_label(report.scenario)}")
        if not report.certified:
            figure.suptitle(
                f"{figure.get_suptitle()}\nNot certified: a stronger attacker may exist"
            )
        panels[0].set_ylabel(f"the victim's {RATIO_AXIS}")
        if report.training:
            _draw_curve(panels[0], report.training, (report.proven or report.worst).kind.value)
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


def _draw_rhythm(panel: "Axes", rhythm: Rhythm, dated: bool) -> None:
    length, unit = {"day": (24, "hours"), "week": (7, "days")}[rhythm.name]
    title = f"Her rhythm by the {rhythm.name}"
    if not dated:
        length, unit = round(rhythm.period), "rounds"
        title = f"Her rhythm of {length:,} rounds"
    edges = np.linspace(0, length, len(rhythm.profile) + 1)
    panel.stairs(rhythm.profile / rhythm.profile.mean(), edges, fill=True, color=GREY)
    panel.set_xlim(0, length)
    panel.set_title(f"{title}, in the training period")
    panel.set_xlabel(f"{unit} into the cycle, which begins with the log")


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
    paper, proven = report.robust_worst_case, report.proven or report.worst
    panel.axhline(0.5, color=GREY, linestyle=":", label="1/2", zorder=0)
    for name, ratio, color, style in (
        ("exact, idle rivals", report.idle_ratio, GREEN, "--"),
        (proven.kind.value + proven.scope, report.worst_case, RED, "-."),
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
    """Return each note once. One that concerns only some victims is prefixed with their names."""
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
