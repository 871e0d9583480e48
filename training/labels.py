"""Wording that a report's table and figure share."""

from pseudomarket_env.errors import printable
from pseudomarket_env.training.report import Report


def victim_label(report: Report) -> str:
    """Who is attacked."""
    seat = report.scenario.seats[0]
    return printable(f"{seat.bidder.name} (share {seat.share:.4g}) plays {report.victim}")


def worst_label(report: Report) -> str:
    """What `worst_case` is."""
    return "worst case, at least" if report.worst_case_is_lower_bound else "exact worst case"
