"""The result of a sweep: its cells, and their means across seeds."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.estimates import Estimate
from pseudomarket_env.training.report import AttackerResult, Report, Result, interval
from pseudomarket_env.training.spreadsheets import csv_file


@dataclass(frozen=True)
class Cell:
    """One run. `values` follow the keys of the grid. A cell that failed has an `error`."""

    name: str
    values: tuple[Any, ...]
    victim: str
    seed: int
    error: str | None = None
    results: tuple[AttackerResult, ...] = ()


@dataclass(frozen=True)
class SweepRow:
    """A victim's mean ratio against one attacker, at one point of the grid.

    The 95% interval is across seeds. With a single seed it is across that one's episodes.
    """

    values: tuple[Any, ...]
    victim: str
    attacker: str
    seeds: int
    ratio: float
    low: float
    high: float
    idle_ratio: float | None
    worst_case: float | None
    worst_case_is_lower_bound: bool
    guarantee: float | None


@dataclass(frozen=True)
class Sweep(Result):
    """`scenario` is the one that the grid's values change."""

    scenario: Scenario
    command: str
    grid: dict[str, list[Any]]
    rows: tuple[SweepRow, ...]
    cells: tuple[Cell, ...]

    @property
    def failed(self) -> bool:
        return any(cell.error for cell in self.cells)

    def tables(self) -> dict[str, bytes]:
        """The CSV files: one across seeds, and one with every seed."""
        measures = [field.name for field in fields(AttackerResult)]
        each_seed = (
            [*map(plain_value, cell.values), cell.victim, cell.seed, cell.name, cell.error, *row]
            for cell in self.cells
            for row in [*map(astuple, cell.results)] or [(None,) * len(measures)]
        )
        means = ([*map(plain_value, row.values), *astuple(row)[1:]] for row in self.rows)
        header = [*self.grid, "victim", "seed", "cell", "error", *measures]
        return {
            "results.csv": csv_file([*self.grid, *(f.name for f in fields(SweepRow)[1:])], means),
            "cells.csv": csv_file(header, each_seed),
        }


def plain_value(value: Any) -> Any:
    """A grid's value as a number or as text."""
    return value if isinstance(value, int | float | str) else json.dumps(value)


def across_seeds(cells: Sequence[Cell], reports: Mapping[str, Report]) -> tuple[SweepRow, ...]:
    """A row for each point, victim and attacker that has a finished cell."""
    groups: dict[tuple[str, str, str], list[tuple[Cell, AttackerResult]]] = {}
    for cell in cells:
        for row in cell.results:
            key = (json.dumps(cell.values), cell.victim, row.attacker)
            groups.setdefault(key, []).append((cell, row))
    rows = []
    for members in groups.values():
        (cell, first), report = members[0], reports[members[0][0].name]
        measured = first.ratio, first.low, first.high
        if len(members) > 1:
            measured = interval(Estimate().including(np.array([row.ratio for _, row in members])))
        lines = (report.idle_ratio, report.worst_case, report.worst_case_is_lower_bound)
        place = (cell.values, cell.victim, first.attacker, len(members))
        rows.append(SweepRow(*place, *measured, *lines, report.guarantee))
    return tuple(rows)
