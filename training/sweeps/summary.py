"""A sweep's finished cells, and their means across seeds."""

import json
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pseudomarket_env.training.evaluation.estimates import Estimate, Gains
from pseudomarket_env.training.results.report import AttackerResult, Report, merged_notes
from pseudomarket_env.training.results.sweep import Cell, Sweep, SweepRow


def completed(plan: Sweep, reports: Mapping[str, Report], errors: Mapping[str, str]) -> Sweep:
    """Return the planned sweep with its results, from reports and errors by the cells' names."""
    cells = []
    for cell in plan.cells:
        if report := reports.get(cell.name):
            error = report.verdict if report.failed else None
            cells.append(replace(cell, error=error, results=report.results))
        else:
            cells.append(replace(cell, error=errors[cell.name]))
    rows, notes = _across_seeds(cells, reports), merged_notes(reports.values())
    return replace(plan, rows=rows, cells=tuple(cells), notes=notes)


def _across_seeds(cells: Sequence[Cell], reports: Mapping[str, Report]) -> tuple[SweepRow, ...]:
    """Average over seeds, with a row for each point, victim and attacker that has a result."""
    groups: dict[tuple[str, str, str], list[tuple[Cell, AttackerResult]]] = {}
    for cell in cells:
        for row in cell.results:
            key = (json.dumps(cell.values), cell.victim, row.attacker)
            groups.setdefault(key, []).append((cell, row))
    rows = []
    for members in groups.values():
        cell, first = members[0]
        own = [reports[each.name] for each, _ in members]
        measured = first.ratio, first.low, first.high
        if len(members) > 1:
            gains = replace(Gains.in_ratio(own[0].scenario), episodes=first.episodes)
            means = np.array([row.ratio for _, row in members])
            measured = Estimate(gains=gains).including(means).interval()
        # A maker gives another policy for each seed, so the exact figures may differ too.
        idle, worst, guarantee = (
            _mean([getattr(report, figure) for report in own])
            for figure in ("idle_ratio", "worst_case", "guarantee")
        )
        is_bound = worst is not None and any(report.worst_case_is_lower_bound for report in own)
        place = (cell.values, cell.victim, first.attacker, len(members))
        on_grid = own[0].scenario.mechanism.has_prices_between
        rows.append(SweepRow(*place, *measured, idle, worst, is_bound, guarantee, on_grid=on_grid))
    return tuple(rows)


def _mean(figures: list[Any]) -> float | None:
    """Return the mean of the cells' figures, or None if a cell lacks one."""
    return None if None in figures else float(statistics.mean(figures))
