"""A figure for each experiment that sweeps a parameter."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.ticker import NullFormatter, StrMethodFormatter

from pseudomarket_env.drawing import BLUE, GREEN, GREY, RED, canvas, png
from pseudomarket_env.training.paper.claims import CONFIDENCE, Claim


class _Layout(NamedTuple):
    title: str
    x: str
    y: str
    curve: str
    log_x: bool = True
    log_y: bool = False


_RATIO = "her utility / her ideal utility"
_LAYOUTS = {
    "reserves": _Layout(
        "Theorems 5.2 and 7.2: against the blocker, her ratio peaks at reserve 2 - share",
        "reserve",
        _RATIO,
        "guarantee",
        log_x=False,
    ),
    "horizons": _Layout(
        "Theorem 5.2: the shortfall from the guarantee shrinks with the horizon",
        "rounds",
        "guarantee - ratio",
        "upper bound",
        log_y=True,
    ),
    "long-bookings": _Layout(
        "Theorem 5.4: with no reserve, long bookings ruin a bidder who always outbids",
        "rounds in each of the attacker's bookings",
        _RATIO,
        "upper bound",
    ),
    "hard-instance": _Layout(
        "Theorem 6.1: on the hard instance, no mechanism gives much over 1/2",
        "bidders = rounds in each demand",
        "welfare / the sum of ideal utilities",
        "formula",
    ),
}


def experiment_figure(name: str, claims: Sequence[Claim]) -> bytes | None:
    """The measurements beside the paper's curve, as a PNG, if the experiment has a figure."""
    if name not in _LAYOUTS:
        return None
    layout = _LAYOUTS[name]
    points = [(claim.point, claim) for claim in claims if claim.point]
    names = list(dict.fromkeys(point.series for point, _ in points))
    with canvas(7.5, 4.6) as figure:
        panel = figure.subplots()
        for series, color, marker in zip(names, (BLUE, RED, GREEN), "os^", strict=False):
            rows = [
                (p.x, p.curve, c.measured, c.high - c.measured)
                for p, c in points
                if p.series == series
            ]
            xs, curve, measured, margins = zip(*rows, strict=True)
            if series == names[0]:
                panel.plot(xs, curve, color=GREY, linewidth=1, label=layout.curve)
            panel.errorbar(
                xs,
                measured,
                margins,
                fmt=marker,
                color=color,
                fillstyle="none",
                capsize=3,
                label=series,
            )
        if not layout.log_y:
            panel.axhline(0.5, color=GREY, linestyle=":", label="1/2")
        panel.set(title=layout.title, xlabel=layout.x, ylabel=layout.y)
        if layout.log_x:
            panel.set_xscale("log")
            panel.set_xticks(xs, [f"{x:,}" for x in xs])
            panel.xaxis.set_minor_formatter(NullFormatter())
        if layout.log_y:
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        panel.legend(title=f"bars: {CONFIDENCE:.3%} intervals")
        return png(figure)
