"""The labels for markets and bidders that tables and pictures share."""

from collections import Counter

from pseudomarket_env.errors import printable
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.scenarios.model import Scenario


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 item" or "1,000 rounds"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def market_label(scenario: Scenario) -> str:
    """Return a short description, such as "100 rounds, 1 item, 1 rival, reserve 2"."""
    parts = [
        counted(scenario.rounds, "round"),
        counted(scenario.items, "item"),
        counted(len(scenario.seats) - 1, "rival"),
        f"reserve {scenario.reserve:g}",
    ]
    if not scenario.mechanism.is_default:
        parts.insert(0, printable(scenario.mechanism))
    if scenario.first_agent:
        parts.append(f"{scenario.agents[0]} as the victim")
    if scenario.leak:
        parts.append(f"leak {scenario.leak:g}")
    if scenario.replay:
        return ", ".join([*parts, "replayed from a log"])
    victim = scenario.seats[0].bidder
    if victim.persistence:
        parts.append(f"persistence {victim.persistence:g}")
    if victim.belief is not None:
        parts.append("the victim's own belief")
    return ", ".join(parts)


def import_notes(scenario: Scenario) -> list[Note]:
    """Return the notes that every report repeats if its scenario was imported from a log."""
    if (imported := scenario.imported) is None:
        return []
    text = (
        f"This scenario was fitted to a log in rounds of {imported.round_length}, with a cap of "
        f"{counted(imported.cap, 'round')} on each demand. Other choices can move its figures."
    )
    warnings = (f"Warning from the import: {warning}" for warning in imported.warnings)
    return [
        Note(NoteCode.IMPORTED, text),
        *(Note(NoteCode.IMPORT_WARNING, each) for each in warnings),
    ]


def seat_names(scenario: Scenario) -> list[str]:
    """Return a name for each seat. Bidders who share a name are numbered, as in "rival 2"."""
    names = [seat.bidder.name for seat in scenario.seats]
    totals, seen = Counter(names), Counter[str]()
    for seat in sorted(range(len(names)), key=scenario.numbers.__getitem__):
        seen[name := names[seat]] += 1
        names[seat] = f"{name} {seen[name]}" if totals[name] > 1 else name
    return names
