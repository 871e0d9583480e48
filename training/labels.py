"""Wording that tables and figures share."""

from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.report import Report


def printable(text: str) -> str:
    """A user's text with control characters spelled out, so that none reaches a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str) -> str:
    """Such as "1 item" or "1,000 rounds"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def victim_label(report: Report) -> str:
    """Who is attacked."""
    seat = report.scenario.seats[0]
    return printable(f"{seat.bidder.name} (share {seat.share:.4g}) plays {report.victim}")


def worst_label(report: Report) -> str:
    """What `worst_case` is."""
    return "worst case, at least" if report.worst_case_is_lower_bound else "exact worst case"


def market_label(scenario: Scenario) -> str:
    """The market in a few words."""
    parts = [
        counted(scenario.rounds, "round"),
        counted(scenario.items, "item"),
        counted(len(scenario.seats) - 1, "rival"),
        f"reserve {scenario.reserve:g}",
    ]
    if scenario.leak:
        parts.append(f"leak {scenario.leak:g}")
    victim = scenario.seats[0].bidder
    if victim.persistence:
        parts.append(f"persistence {victim.persistence:g}")
    if victim.belief is not None:
        parts.append("her own belief")
    return ", ".join(parts)
