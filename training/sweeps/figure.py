"""A sweep as one figure: lines along one key, or a heat map over two."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm

from pseudomarket_env.drawing import BLUE, GREY, canvas, fitted, png
from pseudomarket_env.training.sweeps.summary import Sweep, SweepRow, plain_value

_MOST_PANELS, _MOST_TICKS = 12, 15


def sweep_figure(result: Sweep) -> bytes:
    """A PNG, with a panel for each victim and each value of the keys past the second."""
    keys = list(result.grid)
    groups: dict[str, list[SweepRow]] = defaultdict(list)
    for row in result.rows:
        pairs = zip(keys[2:], row.values[2:], strict=True)
        groups[", ".join([row.victim, *(f"{k} {plain_value(v)}" for k, v in pairs)])].append(row)
    shown = list(groups.items())[:_MOST_PANELS]
    across = min(len(shown), 3)
    down = math.ceil(len(shown) / across)
    with canvas(2.2 + 6 * across, 0.6 + 4.6 * down) as figure:
        for place, (title, rows) in enumerate(shown):
            first = figure.axes[0] if place and len(keys) < 2 else None
            panel = figure.add_subplot(down, across, place + 1, sharex=first, sharey=first)
            panel.set_title(f"The victim plays {fitted(title, 50, 2)}")
            (_draw_map if len(keys) > 1 else _draw_lines)(panel, result.grid, rows)
        if len(groups) > len(shown):
            figure.suptitle(f"The first {len(shown)} of {len(groups)} panels. results.csv has all.")
        return png(figure)


def _ticks(values: list[Any]) -> tuple[list[int], list[str]]:
    places = list(range(0, len(values), math.ceil(len(values) / _MOST_TICKS)))
    texts = (f"{v:g}" if isinstance(v, float) else str(plain_value(v)) for v in values)
    labels = [fitted(text, 10, 2) for text in texts]
    return places, [labels[place] for place in places]


def _draw_lines(panel: Axes, grid: dict[str, list[Any]], rows: list[SweepRow]) -> None:
    key, values = next(iter(grid.items()), ("", [""]))
    numeric = all(isinstance(value, int | float) for value in values)

    def place(row: SweepRow) -> float:
        return float(row.values[0] if numeric else values.index((*row.values, "")[0]))

    rows = sorted(rows, key=place)
    for attacker in dict.fromkeys(row.attacker for row in rows):
        own = [row for row in rows if row.attacker == attacker]
        reach = [[row.ratio - row.low for row in own], [row.high - row.ratio for row in own]]
        style: dict[str, Any] = {"marker": "o", "capsize": 3, "label": fitted(attacker, 20, 2)}
        panel.errorbar([*map(place, own)], [row.ratio for row in own], reach, **style)
    if exact := {place(row): row.worst_case for row in rows if row.worst_case is not None}:
        bound = any(row.worst_case_is_lower_bound for row in rows)
        label = "worst case, at least" if bound else "exact worst case"
        panel.plot([*exact], [*exact.values()], "kx--", label=label, zorder=3)
    panel.axhline(0.5, color=GREY, linestyle=":", label="1/2")
    if not numeric:
        panel.set_xticks(*_ticks(values))
    panel.set(xlabel=fitted(key, 60, 1), ylabel="her ratio, with 95% intervals")
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9)


def _draw_map(panel: Axes, grid: dict[str, list[Any]], rows: list[SweepRow]) -> None:
    (x_key, xs), (y_key, ys), *_ = grid.items()
    worst, exact = np.full((len(ys), len(xs)), np.nan), np.zeros((len(ys), len(xs)), dtype=bool)
    for row in rows:
        place = ys.index(row.values[1]), xs.index(row.values[0])
        exact[place] = row.worst_case is not None and not row.worst_case_is_lower_bound
        worst[place] = row.worst_case if exact[place] else np.fmin(worst[place], row.ratio)
    scale = TwoSlopeNorm(0.5, 0, max(0.75, float(np.nanmax(worst))))
    image = panel.imshow(worst, cmap="RdBu", norm=scale, origin="lower", aspect="auto")
    if max(worst.shape) <= _MOST_TICKS:
        for (y, x), ratio in np.ndenumerate(worst):
            text = "none" if np.isnan(ratio) else f"{ratio:.3f}{'' if exact[y, x] else '*'}"
            color = "white" if abs(scale(ratio) - 0.5) > 0.3 else "black"
            panel.text(x, y, text, ha="center", va="center", color=color, fontsize=8)
    notes = ["Her exact worst case"] * bool(exact.any())
    if not exact[~np.isnan(worst)].all():
        notes.append("* the lowest ratio measured, which a stronger attacker may beat")
    if min(worst.shape) > 1 and np.nanmin(worst) < 0.5 < np.nanmax(worst):
        panel.contour(worst, [0.5], colors=BLUE, linewidths=2, alpha=0.6)
        notes.append("The line is 1/2")
    panel.set_xticks(*_ticks(xs))
    panel.set_yticks(*_ticks(ys))
    panel.set(xlabel=f"{fitted(x_key, 60, 1)}\n{'. '.join(notes)}.", ylabel=fitted(y_key, 50, 1))
    panel.figure.colorbar(image, label="her utility / her ideal utility")
