"""Renders an episode as text, for the render mode "ansi"."""

import string

from pseudomarket_env.errors import printable
from pseudomarket_env.rendering.history import History
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.labels import seat_names

_WINDOW, _BAR, _MOST_ROWS, _PRICES = 60, 20, 12, 8


def _letter(seat: int) -> str:
    return string.ascii_uppercase[seat] if seat < len(string.ascii_uppercase) else "#"


def episode_text(history: History) -> str:
    """Return who held each item in the last rounds, the last prices, and the bidders' credits."""
    scenario, now = history.scenario, history.rounds_played
    first = max(0, now - _WINDOW)
    lanes = [["."] * (now - first) for _ in range(min(scenario.items, _MOST_ROWS))]
    for start, seat, item, _, duration, utility in history.bookings:
        if item < len(lanes) and start + duration > first:
            for round_ in range(max(start, first), min(start + duration, now)):
                lanes[item][round_ - first] = _letter(seat) if utility else _letter(seat).lower()
    lines = [f"After round {now} of {scenario.rounds}"]
    lines += [f"item {item + 1:<3}{''.join(lane)}" for item, lane in enumerate(lanes)]
    lines += _omitted(scenario.items, "items")
    lines.append("(a capital: a booking that met a demand; a small letter: one that did not)")
    prices = [f"{_letter(b.seat)} {b.price:g} x {b.duration}" for b in history.bookings[-_PRICES:]]
    lines.append(f"last prices x rounds: {', '.join(prices) or 'none yet'}")

    names = [printable(name)[:24] for name in seat_names(scenario)[:_MOST_ROWS]]
    for seat, (name, left, utility) in enumerate(zip(names, *history.totals(), strict=False)):
        filled = round(_BAR * left * MILLION / max(scenario.seats[seat].budget, 1))
        lines.append(
            f"{_letter(seat)} {name:<{max(map(len, names))}} [{'=' * filled:<{_BAR}}] "
            f"{left:g} credits, utility {utility:g}"
        )
    return "\n".join(lines + _omitted(len(scenario.seats), "bidders"))


def _omitted(count: int, noun: str) -> list[str]:
    return [f"and {count - _MOST_ROWS:,} more {noun}"] if count > _MOST_ROWS else []
