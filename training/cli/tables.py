"""Results as text for a terminal."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from pseudomarket_env.errors import printable
from pseudomarket_env.training.ideals import IdealReport
from pseudomarket_env.training.labels import victim_label
from pseudomarket_env.training.logs.importing import ImportedLog
from pseudomarket_env.training.outcomes import Measured
from pseudomarket_env.training.paper.claims import Claim
from pseudomarket_env.training.paper.reproduction import Reproduction
from pseudomarket_env.training.plays import Episode
from pseudomarket_env.training.report import AttackerResult, DefenceReport, Report, Result
from pseudomarket_env.training.selfplays import SelfPlayReport
from pseudomarket_env.training.sweeps.summary import Sweep, SweepRow, plain_value
from pseudomarket_env.training.tournaments import Tournament
from pseudomarket_env.wording import counted, market_label, seat_names

_MOST_ROWS = 20


def plain_console() -> Console:
    """Standard output, on which users' names are never read as markup."""
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = min(console.width, 100) if console.is_terminal else 100
    return console


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> Table:
    """The first `labels` columns stand on the left. Cells beyond the headers are left out."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, header in enumerate(headers):
        result.add_column(header, justify="left" if column < labels else "right", overflow="fold")
    for row in rows:
        result.add_row(*map(printable, row[: len(headers)]))
    return result


def print_report(report: Report, console: Console) -> None:
    """The measured ratios between the exact lines, then the verdict."""
    console.print(f"Victim: {victim_label(report)}, and loses ties.")
    console.print(f"Market: {market_label(report.scenario)}.")
    console.print(
        f"Ratio:  her utility over her ideal of {report.ideal_utility:.4g} a round, "
        f"in {counted(report.results[0].episodes, 'episode')}."
    )
    rows = [_result_row(result) for result in report.results]
    worst = "lower bound" if report.worst_case_is_lower_bound else "worst case"
    exact = {
        "exact: idle rivals": report.idle_ratio,
        f"exact: {worst}": report.worst_case,
        "long-run guarantee": report.guarantee,
    }
    rows += [(name, f"{ratio:.4f}", "", "") for name, ratio in exact.items() if ratio is not None]
    headers = ["attacker", "ratio", "95% interval", "gap closed"]
    columns = 3 if report.results[0].gap_closed is None else 4
    console.print(table(headers[:columns], rows))
    for paragraph in (report.verdict, *report.notes):
        console.print(printable(paragraph))


def print_defence(report: DefenceReport, console: Console) -> None:
    """The report, and for a solved game the bounds on its value."""
    print_report(report, console)
    if report.value_low is not None and report.value_high is not None:
        console.print(
            f"The best worst case that any policy on the grid can have is between "
            f"{report.value_low:.6f} and {report.value_high:.6f}."
        )


def print_tournament(result: Tournament, console: Console) -> None:
    """A row for each attacker, and a column for each victim."""
    reports = result.reports
    console.print(f"Market: {market_label(result.scenario)}. Each victim loses ties.")
    console.print(
        f"Ratio:  her utility over her ideal, in the same "
        f"{counted(reports[0].results[0].episodes, 'episode')}, each within "
        f"+/- {result.margin():.4f} (95%)."
    )
    columns = zip(result.attackers, *result.ratios(), strict=True)
    rows = [[name, *map(_exact, ratios)] for name, *ratios in columns]
    worst = [_exact(report.worst_case, report.worst_case_is_lower_bound) for report in reports]
    headers = ["attacker", *(printable(report.victim) for report in reports)]
    console.print(table(headers, [*rows, ["exact: worst case", *worst]]))
    for report in reports:
        console.print(printable(f"{report.victim}: {report.verdict}"))


def _result_row(result: AttackerResult) -> tuple[str, str, str, str]:
    gap = (
        "" if result.gap_closed is None else f"{result.gap_closed:z.0%} +/- {result.gap_margin:.0%}"
    )
    return result.attacker, f"{result.ratio:.4f}", f"{result.low:.4f} to {result.high:.4f}", gap


def print_selfplay(report: SelfPlayReport, console: Console) -> None:
    """A column for each policy that everyone may play."""
    console.print(f"Market: {market_label(report.scenario)}.")
    console.print(f"Means of {counted(report.episodes, 'episode')}, with 95% intervals.")

    def cell(figure: Measured | None) -> str:
        return (
            "none" if figure is None else f"{figure.mean:.4f} +/- {figure.high - figure.mean:.4f}"
        )

    outcomes, names = report.outcomes, seat_names(report.scenario)
    rows = [
        ["welfare per round", *(cell(each.welfare) for each in outcomes)],
        ["utilization", *(cell(each.utilization) for each in outcomes)],
        [
            "mean price",
            *("none" if each.price is None else f"{each.price:.4f}" for each in outcomes),
        ],
        *(
            [f"ratio of {name}", *(cell(each.ratios[seat]) for each in outcomes)]
            for seat, name in enumerate(names[:_MOST_ROWS])
        ),
    ]
    worst = _exact(report.worst_case, report.worst_case_is_lower_bound)
    rows.append([f"worst case of {names[0]}", worst, _exact(report.robust_worst_case), ""])
    console.print(table(["all play", *(each.policy for each in outcomes)], rows))
    _mention_the_rest(len(names), "bidders", console)
    for note in report.notes:
        console.print(note)


def print_episode(episode: Episode, console: Console) -> None:
    """A row for each bidder."""
    rows = [
        [
            each.name,
            each.policy,
            f"{each.bookings:,}",
            f"{each.utility:g}",
            f"{each.credits_left:g}",
        ]
        for each in episode.bidders[:_MOST_ROWS]
    ]
    console.print(f"Market: {market_label(episode.scenario)}.")
    console.print(
        table(["bidder", "policy", "bookings", "utility", "credits left"], rows, labels=2)
    )
    _mention_the_rest(len(episode.bidders), "bidders", console)


def print_sweep(result: Sweep, console: Console) -> None:
    """The strongest attacker at each point, and the cells that failed."""
    strongest: dict[str, SweepRow] = {}
    for row in sorted(result.rows, key=lambda row: row.ratio):
        strongest.setdefault(repr((row.values, row.victim)), row)
    rows = [
        [
            *(str(plain_value(value)) for value in row.values),
            row.victim,
            row.attacker,
            f"{row.ratio:.4f} +/- {row.high - row.ratio:.4f}",
            _exact(row.worst_case, row.worst_case_is_lower_bound),
        ]
        for row in result.rows
        if strongest[repr((row.values, row.victim))] is row
    ]
    headers = [*map(printable, result.grid), "victim", "strongest attacker", "ratio", "worst case"]
    console.print(table(headers, rows[:_MOST_ROWS], labels=len(headers) - 2))
    _mention_the_rest(len(rows), "points", console)
    failed = [cell for cell in result.cells if cell.error]
    console.print(f"Cells finished: {len(result.cells) - len(failed):,} of {len(result.cells):,}.")
    for cell in failed[:_MOST_ROWS]:
        pairs = zip(result.grid, cell.values, strict=True)
        point = "".join(f"{key}={plain_value(value)}, " for key, value in pairs)
        console.print(printable(f"Failed: {point}{cell.victim}, seed {cell.seed}: {cell.error}"))
    _mention_the_rest(len(failed), "failures", console)


def print_import(result: ImportedLog, console: Console) -> None:
    """The bidders, and what was dropped, merged and capped."""
    log = result.scenario.log
    span = f", over {counted(log.rounds, 'round')}" if log else ""
    console.print(
        f"Log:    {counted(result.jobs, 'job')} of {counted(result.users, 'user')}{span}."
    )
    console.print(f"Market: {market_label(result.scenario)}.")
    rows = [
        [
            each.name,
            *(f"{n:,}" for n in (each.jobs, each.demands, each.capped, each.usage)),
            f"{each.persistence:.2f}",
        ]
        for each in result.bidders[:_MOST_ROWS]
    ]
    console.print(
        table(["bidder", "jobs", "demands", "capped", "rounds asked", "persistence"], rows)
    )
    _mention_the_rest(len(result.bidders), "bidders", console)
    for note in result.notes:
        console.print(printable(note))


def _exact(ratio: float | None, lower_bound: bool = False) -> str:
    return "none" if ratio is None else f"{'>= ' * lower_bound}{ratio:.4f}"


def _mention_the_rest(count: int, noun: str, console: Console) -> None:
    if count > _MOST_ROWS:
        console.print(f"--json lists all {count:,} {noun}.\n")


def print_ideal(report: IdealReport, console: Console) -> None:
    """A block for each entry of the scenario's bidders."""
    for entry, seats in zip(report.scenario.bidders, report.scenario.groups, strict=True):
        bidder = report.bidders[seats.start]
        where = f"seats {seats[0]} to {seats[-1]}, each" if len(seats) > 1 else f"seat {seats[0]}"
        console.print(
            f"{printable(bidder.name)} ({where}): share {bidder.share:.4g}, "
            f"{bidder.budget:,.10g} credits"
        )
        console.print(
            f"Ideal utility {bidder.ideal_utility:.6g} a round, utilization "
            f"{bidder.utilization:.4g}. " + (bidder.note or f"Guarantee {bidder.guarantee:.4g}.")
        )
        columns = (entry.demand, bidder.request_probabilities, bidder.planned_requests)
        headers = ["value", "duration", "probability", "request probability"]
        headers += ["with her belief"] * (entry.belief is not None)
        rows = [
            (f"{d.value:g}", str(d.duration), f"{d.probability:g}", f"{best:.4g}", f"{planned:.4g}")
            for d, best, planned in zip(*columns, strict=True)
        ]
        console.print(table(headers, rows[:_MOST_ROWS]) if rows else "")
        _mention_the_rest(len(rows), "demands", console)


def print_reproduction(result: Reproduction, console: Console) -> None:
    """One row for each claim."""
    rows = [
        (
            claim.source,
            claim.claim,
            _predicted(claim),
            f"{claim.measured:.4f} +/- {claim.high - claim.measured:.4f}",
            "yes" if claim.holds else "NO",
        )
        for claim in result.claims
    ]
    shown = table(["source", "claim", "predicted", "measured", "holds"], rows, labels=2)
    shown.collapse_padding = True
    console.print(shown)
    console.print(
        f"Claims that hold: {sum(claim.holds for claim in result.claims)} of {len(rows)}. One "
        f"holds if its {result.confidence:.3%} interval meets the prediction."
    )


def _predicted(claim: Claim) -> str:
    least, most = claim.predicted_low, claim.predicted_high
    if least is None or most is None:
        return f"<= {most:.4f}" if least is None else f">= {least:.4f}"
    return f"{least:.4f}" if least == most else f"{least:.4f} to {most:.4f}"


PRINTERS: dict[type[Result], Callable[[Any, Console], None]] = {
    Report: print_report,
    DefenceReport: print_defence,
    Tournament: print_tournament,
    SelfPlayReport: print_selfplay,
    Episode: print_episode,
    Sweep: print_sweep,
    ImportedLog: print_import,
    IdealReport: print_ideal,
    Reproduction: print_reproduction,
}
