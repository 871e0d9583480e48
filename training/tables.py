"""Results as text for a terminal."""

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table

from pseudomarket_env.training.ideals import IdealReport
from pseudomarket_env.training.labels import counted, market_label, printable, victim_label
from pseudomarket_env.training.report import AttackerResult, Report

_MOST_DEMANDS = 20


def plain_console() -> Console:
    """Standard output, on which users' names are never read as markup."""
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = min(console.width, 100)
    return console


def table(headers: Iterable[str], rows: Iterable[Iterable[str]]) -> Table:
    """A table with its first column on the left and its figures on the right."""
    result = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column, header in enumerate(headers):
        result.add_column(header, justify="right" if column else "left", overflow="fold")
    for row in rows:
        result.add_row(*map(printable, row))
    return result


def print_report(report: Report, console: Console) -> None:
    """The measured ratios between the exact lines, then the verdict."""
    console.print(f"Victim: {victim_label(report)}, and loses ties.")
    console.print(f"Market: {market_label(report)}.")
    console.print(
        f"Ratio:  her utility over her ideal of {report.ideal_utility:.4g} a round, "
        f"in {counted(report.results[0].episodes, 'episode')}."
    )
    rows = [_result_row(result) for result in report.results]
    exact = {
        "exact: idle rivals": report.idle_ratio,
        "exact: worst case": report.worst_case,
        "long-run guarantee": report.guarantee,
    }
    rows += [(name, f"{ratio:.4f}", "", "") for name, ratio in exact.items() if ratio is not None]
    headers = ["attacker", "ratio", "95% interval", "gap closed"]
    columns = 3 if report.results[0].gap_closed is None else 4
    shown = table(headers[:columns], (row[:columns] for row in rows))
    console.print(shown)
    for paragraph in (report.verdict, *report.notes):
        console.print(printable(paragraph))


def _result_row(result: AttackerResult) -> tuple[str, str, str, str]:
    gap = (
        "" if result.gap_closed is None else f"{result.gap_closed:z.0%} +/- {result.gap_margin:.0%}"
    )
    return result.attacker, f"{result.ratio:.4f}", f"{result.low:.4f} to {result.high:.4f}", gap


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
        rows = [
            (f"{demand.value:g}", str(demand.duration), f"{demand.probability:g}", f"{request:.4g}")
            for demand, request in zip(entry.demand, bidder.request_probabilities, strict=True)
        ]
        headers = ["value", "duration", "probability", "request probability"]
        console.print(table(headers, rows[:_MOST_DEMANDS]) if rows else "")
        if len(rows) > _MOST_DEMANDS:
            console.print(f"--json lists all {len(rows):,} demands.\n")
