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
    """One checked claim of the paper. `Reproduction.claims` describes the fields."""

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
    """The paper's claims, each with its prediction and its measurement in the real market.

    `reproduce` returns it. It is a frozen dataclass. `str()` gives the text that the command
    prints, and `to_dict()` what it prints with `--json`.

    Attributes:
        seed: The seed of the episodes.
        confidence: The confidence level of each measured interval, 0.99999.
        holds: Whether every claim that was checked holds.
        claims: A row for each claim, with these fields:

            - `experiment`: the name of its experiment, as `only` takes it.
            - `source`: where the paper makes the claim, such as "Theorem 5.2".
            - `claim`: what is claimed, in a few words.
            - `predicted_low`, `predicted_high`: the range that the paper predicts. None leaves that
              end open.
            - `measured`, `low`, `high`: the measurement, and the ends of its interval.
            - `holds`: whether that interval meets the predicted range.
            - `point`: where the claim goes in its experiment's figure, or None if it is not drawn.
              It has a `series`, an `x`, and the height of the paper's `curve` there.

    Example:
        >>> from pseudomarket_env.training import reproduce
        >>> claim = reproduce(only=["round-robin"]).claims[0]
        >>> claim.claim, claim.predicted_low, claim.holds
        ('round robin gives 1/n, n = 4', 0.25, True)
    """

    seed: int
    confidence: float
    holds: bool
    claims: tuple[Claim, ...]

    @property
    def failed(self) -> bool:
        """Whether any claim does not hold, in which case the command exits 1."""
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
        """Draw the figures that a run folder keeps beside report.json.

        Returns:
            The content of each PNG file by its name, such as "reserves.png". The experiments
            "reserves", "horizons", "long-bookings" and "hard-instance" have one each.
        """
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
    """Draw one experiment's measurements beside the paper's curve, as a PNG."""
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
