"""The result of `benchmark`: a victim's or an attacker's score in each market of the suite."""

from dataclasses import astuple, dataclass, fields

from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.files import csv_file
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.results.result import Result
from pseudomarket_env.training.results.worst_case import HasWorstCase


@dataclass(frozen=True)
class MarketScore(HasWorstCase):
    """One market's row. Every figure is a victim's ratio, and one without a margin is exact.

    A margin is half the width of a 95% interval. A market that failed has an `error`.
    """

    market: str
    victim: str | None = None
    """From a folder of runs, the one for this market. So is an `attacker` that is scored."""
    ratio: float | None = None
    """Against the attacker that is scored. For a victim, against the strongest one found."""
    margin: float | None = None
    attacker: str | None = None
    weakly_attacked: bool = False
    """No attack computed for her matched the ready-made ones, so `ratio` may flatter her."""
    gap_closed: float | None = None
    """By an attacker that is scored."""
    gap_margin: float | None = None
    worst_case: float | None = None
    worst_case_is_lower_bound: bool = False
    certified: bool = False
    pretrained_ratio: float | None = None
    """What `ratio` is for the shipped policy of the side that is scored."""
    pretrained_margin: float | None = None
    robust_ratio: float | None = None
    """The paper's policy's, against the strongest attack."""
    robust_margin: float | None = None
    game_value: float | None = None
    """The best worst case of any policy on the price grid, where it has been solved."""
    error: str | None = None
    ordinary_ratio: float | None = None
    """The victim's, when her rivals bid for their own demands and ties are broken at random."""
    ordinary_margin: float | None = None
    pretrained_ordinary_ratio: float | None = None
    """The same for the shipped defender, to 0.003. So is the next, for the paper's policy."""
    robust_ordinary_ratio: float | None = None
    best_known_ratio: float | None = None
    """For an attacker of `robust` or `pretrained`: the lowest ratio to which she has been held."""
    best_known_margin: float | None = None


@dataclass(frozen=True)
class MarketReport(Report):
    """What a worker finds in one market. One that release 0.2 stored has no ordinary ratio."""

    ordinary_ratio: float | None = None
    ordinary_margin: float | None = None


@dataclass(frozen=True)
class Benchmark(Result):
    """With an `attacker`, that is what is scored, against `victim`. Otherwise the victim is."""

    suite: int
    """Its version."""
    victim: str
    attacker: str | None
    seed: int
    markets: tuple[MarketScore, ...]
    notes: tuple[str, ...]

    @property
    def failed(self) -> bool:
        return any(row.error for row in self.markets)

    def market(self, name: str) -> MarketScore:
        """The row of one market."""
        return {row.market: row for row in self.markets}[name]

    def text(self) -> Text:
        if self.attacker is None:
            yield f"Suite {self.suite}: the worst case of {self.victim}. Higher is better."
            headers = ["market", "victim", "at least", "pretrained", "paper's policy", "value"]
            yield Table(headers, [_victim_cells(row) for row in self.markets])
            yield (
                "A figure with +/- is the strongest attack found, with its 95% interval, so the "
                "worst case is at most that. The others are exact, for bids on the price grid. The "
                "value is the most that any policy on that grid can have."
            )
            yield ""
            yield "Her ratio when her rivals bid for their own demands. Higher is better."
            headers = ["market", "ordinary ratio", "pretrained", "paper's policy"]
            yield Table(headers, [_ordinary_cells(row) for row in self.markets])
        else:
            yield (
                f"Suite {self.suite}: the ratio of {self.victim} against {self.attacker}, with 95% "
                "intervals. Lower is better."
            )
            headers = ["market", "attacker", "gap closed", "pretrained", "worst case"]
            headers += ["best known"] * any(row.best_known_margin for row in self.markets)
            yield Table(headers, [_attacker_cells(row) for row in self.markets])
        yield from (f"Failed in {row.market}: {row.error}" for row in self.markets if row.error)
        yield from self.notes

    def files(self) -> dict[str, bytes]:
        header = ["suite", "seed", *(field.name for field in fields(MarketScore))]
        rows = ([self.suite, self.seed, *astuple(row)] for row in self.markets)
        return {"results.csv": csv_file(header, rows)}


def _cell(ratio: float | None, margin: float | None) -> str:
    if ratio is None:
        return ""
    return f"{ratio:.4f}" if margin is None else f"{ratio:.4f} +/- {margin:.4f}"


def _stored_cell(ratio: float | None, exact: bool = False) -> str:
    return _cell(ratio, None) if ratio is None or exact else f"about {ratio:.3f}"


def _victim_cells(row: MarketScore) -> list[str]:
    return [
        row.market,
        "failed" if row.error else _cell(row.ratio, row.margin),
        _cell(row.proven.ratio, None) if row.proven and not row.proven.is_exact else "",
        _cell(row.pretrained_ratio, row.pretrained_margin),
        _cell(row.robust_ratio, row.robust_margin),
        _cell(row.game_value, None),
    ]


def _ordinary_cells(row: MarketScore) -> list[str]:
    stored = (row.pretrained_ordinary_ratio, row.robust_ordinary_ratio)
    return [
        row.market,
        "failed" if row.error else _cell(row.ordinary_ratio, row.ordinary_margin),
        *map(_stored_cell, stored),
    ]


def _attacker_cells(row: MarketScore) -> list[str]:
    if row.error:
        return [row.market, "failed"]
    return [
        row.market,
        _cell(row.ratio, row.margin),
        "" if row.gap_closed is None else f"{row.gap_closed:z.0%} +/- {row.gap_margin:.0%}",
        _cell(row.pretrained_ratio, row.pretrained_margin),
        row.proven.cell() if row.proven else "none",
        _stored_cell(row.best_known_ratio, exact=row.best_known_margin is None),
    ]
