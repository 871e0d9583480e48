"""The result of `reproduce`: each claim's measurement, beside the paper's prediction."""

from dataclasses import dataclass
from typing import NamedTuple

from pseudomarket_env.rendering.figure_style import (
    BLUE,
    GREEN,
    GREY,
    RATIO_AXIS,
    RED,
    canvas,
    png,
)
from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.result import Result


@dataclass(frozen=True)
class Point:
    """Where a claim's measurement goes in its experiment's figure, and the paper's curve there."""

    series: str
    x: float
    curve: float | None


@dataclass(frozen=True)
class Claim:
    """It holds if the measured interval meets the predicted range. None leaves an end open."""

    source: str
    claim: str
    predicted_low: float | None
    predicted_high: float | None
    measured: float
    low: float
    high: float
    holds: bool
    point: Point | None
    experiment: str = ""


@dataclass(frozen=True)
class Reproduction(Result):
    """The claims that were checked. `confidence` is that of each measured interval."""

    seed: int
    confidence: float
    holds: bool
    claims: tuple[Claim, ...]

    @property
    def failed(self) -> bool:
        return not self.holds

    def text(self) -> Text:
        yield "These claims are the paper's, and are checked under its first-price auction alone."
        rows = [
            [
                claim.source,
                claim.claim,
                _predicted(claim),
                f"{claim.measured:.4f} +/- {claim.high - claim.measured:.4f}",
                "yes" if claim.holds else "NO",
            ]
            for claim in self.claims
        ]
        yield Table(["source", "claim", "predicted", "measured", "holds"], rows, labels=2)
        yield (
            f"Claims that hold: {sum(claim.holds for claim in self.claims)} of {len(rows)}. One "
            f"holds if its {self.confidence:.3%} interval meets the prediction."
        )

    def files(self) -> dict[str, bytes]:
        drawn = dict.fromkeys(claim.experiment for claim in self.claims)
        return {f"{name}.png": _figure(self, name) for name in drawn if name in _LAYOUTS}


def _predicted(claim: Claim) -> str:
    least, most = claim.predicted_low, claim.predicted_high
    if least is None or most is None:
        return f"<= {most:.4f}" if least is None else f">= {least:.4f}"
    return f"{least:.4f}" if least == most else f"{least:.4f} to {most:.4f}"


class _Layout(NamedTuple):
    title: str
    x: str
    y: str
    curve: str
    log_x: bool = True
    log_y: bool = False


_RATIO = f"the victim's {RATIO_AXIS}"
_LAYOUTS = {
    "reserves": _Layout(
        "Theorems 5.2 and 7.2: against the blocker, the ratio peaks at reserve 2 - share",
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


def _figure(result: Reproduction, name: str) -> bytes:
    """One experiment's measurements, beside the paper's curve."""
    layout = _LAYOUTS[name]
    points = [
        (claim.point, claim) for claim in result.claims if claim.point and claim.experiment == name
    ]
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
            panel.xaxis.set_minor_formatter("")
        if layout.log_y:
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter("{x:g}")
        panel.legend(title=f"bars: {result.confidence:.3%} intervals")
        return png(figure)
