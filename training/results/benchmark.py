"""The result of `benchmark`: a victim's or an attacker's score in each market of the suite."""

from dataclasses import astuple, dataclass, fields

from pseudomarket_env.training.results.display import Table, Text
from pseudomarket_env.training.results.files import csv_file
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.results.result import Result
from pseudomarket_env.training.results.worst_case import HasWorstCase


@dataclass(frozen=True)
class MarketScore(HasWorstCase):
    """One market's row of a benchmark. `Benchmark.markets` describes the fields."""

    market: str
    victim: str | None = None
    ratio: float | None = None
    margin: float | None = None
    attacker: str | None = None
    weakly_attacked: bool = False
    gap_closed: float | None = None
    gap_margin: float | None = None
    worst_case: float | None = None
    worst_case_is_lower_bound: bool = False
    certified: bool = False
    pretrained_ratio: float | None = None
    pretrained_margin: float | None = None
    robust_ratio: float | None = None
    robust_margin: float | None = None
    game_value: float | None = None
    error: str | None = None
    ordinary_ratio: float | None = None
    ordinary_margin: float | None = None
    pretrained_ordinary_ratio: float | None = None
    robust_ordinary_ratio: float | None = None
    best_known_ratio: float | None = None
    best_known_margin: float | None = None


@dataclass(frozen=True)
class MarketReport(Report):
    """The report that a worker makes in one market, with the victim's ordinary ratio added.

    A report that release 0.2 stored has no ordinary ratio.
    """

    ordinary_ratio: float | None = None
    ordinary_margin: float | None = None


@dataclass(frozen=True)
class Benchmark(Result):
    """The score of a victim or an attacker in each market of the suite.

    `benchmark` returns it. It is a frozen dataclass. `str()` gives the text that the command
    prints, and `to_dict()` what it prints with `--json`.

    Attributes:
        suite: The version of the suite. No market changes within a version.
        victim: The name of the victim's policy.
        attacker: The name of the attacker that was scored, or None if the victim was scored.
        seed: The seed of the run.
        markets: A row for each market, with the fields of results.csv. Every ratio is a victim's. A
            margin is half the width of a 95% interval, and is None beside an exact figure. Any
            figure is None where it does not apply or is not known.

            - `market`: the market's name.
            - `victim`, `attacker`: who played. From a folder of runs, that is the market's own run.
              If the victim is scored, `attacker` is the strongest one found, or "best-response" for
              an exact figure.
            - `ratio`, `margin`: the score. For a victim it is her exact worst case, or else her
              ratio against the strongest attack found, and higher is better. For an attacker it is
              the ratio to which it holds the victim, and lower is better.
            - `weakly_attacked`: whether no attack that was computed or trained for the victim did
              as well as a script or the shipped attacker. `ratio` may then be well above her worst
              case.
            - `gap_closed`, `gap_margin`: for an attacker, the part of the gap between the victim's
              idle ratio and her worst case that it closed.
            - `worst_case`, `worst_case_is_lower_bound`, `certified`: as in `Report`.
            - `pretrained_ratio`, `pretrained_margin`: the score of the shipped policy for the same
              side.
            - `robust_ratio`, `robust_margin`: the score of the Robust Bidding Policy as a victim.
            - `game_value`: the best worst case of any policy on the price grid, where the game has
              been solved.
            - `ordinary_ratio`, `ordinary_margin`: the victim's ratio when her rivals bid for their
              own demands and ties are broken at random. It is the mean over rivals who play
              "robust", "pacing" and "proportional".
            - `pretrained_ordinary_ratio`, `robust_ordinary_ratio`: the ordinary ratios of the
              shipped defender and of the Robust Bidding Policy, measured to within 0.003.
            - `best_known_ratio`, `best_known_margin`: for an attacker of "robust" or "pretrained",
              the lowest ratio to which that victim is known to have been held.
            - `error`: why the market failed, or None.

        notes: Remarks on a policy, and where a figure may flatter the victim.

    Example:
        >>> from pseudomarket_env.training import benchmark
        >>> result = benchmark(attacker="sniper", markets=["duel"], episodes=20)
        >>> row = result.market("duel")
        >>> row.attacker, round(row.worst_case, 3), round(row.game_value, 3)
        ('sniper', 0.448, 0.544)
    """

    suite: int
    victim: str
    attacker: str | None
    seed: int
    markets: tuple[MarketScore, ...]
    notes: tuple[str, ...]

    @property
    def failed(self) -> bool:
        """Whether any market has an `error`, in which case the command exits 1."""
        return any(row.error for row in self.markets)

    def market(self, name: str) -> MarketScore:
        """Look up the row of one market.

        Args:
            name: The market's name, such as "duel".

        Returns:
            That row of `markets`.

        Raises:
            KeyError: If that market was not among those scored.
        """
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
            headers = ["market", "this attacker", "gap closed", "shipped attacker", "worst case"]
            headers += ["best known"] * any(row.best_known_margin for row in self.markets)
            yield Table(headers, [_attacker_cells(row) for row in self.markets])
        yield from (f"Failed in {row.market}: {row.error}" for row in self.markets if row.error)
        yield from self.notes

    def files(self) -> dict[str, bytes]:
        """Make the spreadsheet that a run folder keeps beside report.json.

        Returns:
            The content of "results.csv", by that name, with a row for each market.
        """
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
