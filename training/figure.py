"""A report as one figure: the learning curve and each attacker, against the exact lines."""

from matplotlib.axes import Axes

from pseudomarket_env.drawing import BLUE, GREEN, GREY, ORANGE, RED, canvas, fitted, png
from pseudomarket_env.training.labels import victim_label, worst_label
from pseudomarket_env.training.report import Report, Training
from pseudomarket_env.wording import counted, market_label


def report_figure(report: Report) -> bytes:
    """The figure as a PNG."""
    widths = [5.2] * (report.training is not None) + [max(4.8, 0.9 * len(report.results))]
    with canvas(min(max(sum(widths), 8.5), 40), 4.8) as figure:
        panels = figure.subplots(1, len(widths), sharey=True, squeeze=False, width_ratios=widths)[0]
        figure.suptitle(f"{fitted(victim_label(report), 80, 1)}\n{market_label(report.scenario)}")
        panels[0].set_ylabel("her utility / her ideal utility")
        if report.training:
            _draw_curve(panels[0], report.training)
        _draw_attackers(panels[-1], report)
        for panel in panels:
            _draw_lines(panel, report)
        figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        return png(figure)


def _draw_curve(panel: Axes, training: Training) -> None:
    curve = training.curve
    millions = [point.steps / 1e6 for point in curve]
    lows, highs = [point.low for point in curve], [point.high for point in curve]
    panel.fill_between(millions, lows, highs, color=BLUE, alpha=0.15, linewidth=0)
    panel.plot(millions, [point.ratio for point in curve], color=BLUE, marker=".")
    kept = next(point for point in curve if point.steps == training.kept_steps)
    panel.plot(kept.steps / 1e6, kept.ratio, "o", color=BLUE, markersize=10, fillstyle="none")
    episodes = counted(training.validation_episodes, "validation episode")
    panel.set_title(
        f"While training ({episodes if training.validation_episodes else 'her exact worst case'})"
    )
    panel.set_xlabel("millions of steps (the ring is the policy kept)")


def _draw_attackers(panel: Axes, report: Report) -> None:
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


def _draw_lines(panel: Axes, report: Report) -> None:
    paper = report.robust_worst_case
    panel.axhline(0.5, color=GREY, linestyle=":", label="1/2", zorder=0)
    for name, ratio, color, style in (
        ("exact, idle rivals", report.idle_ratio, GREEN, "--"),
        (worst_label(report), report.worst_case, RED, "-."),
        ("robust's worst case", paper if paper != report.worst_case else None, ORANGE, "-"),
    ):
        if ratio is not None:
            panel.axhline(ratio, color=color, ls=style, label=f"{name}: {ratio:.3f}", zorder=0)
