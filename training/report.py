"""The results of `attack` and `evaluate`. The table, the JSON and the figure are views of these."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.estimates import Estimate

FORMAT = 1

Finding = Literal["holds", "finite_horizon", "reserve", "assumption", "other_policy", "bug"]


@dataclass(frozen=True)
class Result:
    """What every command's result has."""

    @property
    def failed(self) -> bool:
        """Whether the result shows that something is wrong, so that the command should exit 1."""
        return False

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it and report.json stores it."""
        return {"format": FORMAT, **_plain(self)}


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.resolved()
    if dataclasses.is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value


@dataclass(frozen=True)
class AttackerResult:
    """The victim's mean ratio against one attacker, with a 95% interval."""

    attacker: str
    ratio: float
    low: float
    high: float
    episodes: int
    gap_closed: float | None
    """(idle - ratio) / (idle - worst case). None without both lines, or where they meet."""
    gap_margin: float | None
    """Half the width of the 95% interval around `gap_closed`."""


@dataclass(frozen=True)
class CurvePoint:
    """The victim's ratio on the validation episodes after `steps` of training."""

    steps: int
    ratio: float
    low: float
    high: float


@dataclass(frozen=True)
class Training:
    """How a learned policy came about. `kept_steps` is the checkpoint that was kept.

    With no `validation_episodes`, the curve is exact.
    """

    algorithm: str
    steps: int
    kept_steps: int
    hyperparameters: dict[str, Any]
    validation_episodes: int
    curve: tuple[CurvePoint, ...]


@dataclass(frozen=True)
class Report(Result):
    """A victim's ratio against each attacker, beside the exact lines. See docs/commands.md."""

    scenario: Scenario
    victim: str
    seed: int
    ideal_utility: float
    utilization: float
    guarantee: float | None
    idle_ratio: float | None
    worst_case: float | None
    worst_case_is_lower_bound: bool
    robust_worst_case: float | None
    finding: Finding
    verdict: str
    notes: tuple[str, ...]
    results: tuple[AttackerResult, ...]
    training: Training | None

    @property
    def failed(self) -> bool:
        return self.finding == "bug"

    def result(self, attacker: str) -> AttackerResult:
        """The row of one attacker."""
        return {row.attacker: row for row in self.results}[attacker]


@dataclass(frozen=True)
class DefenceReport(Report):
    """The report on a policy that `defend` made. `training` is the defender's own."""

    method: str
    value_low: float | None
    value_high: float | None
    """The best worst case that any policy on the price grid has lies between these two."""


def interval(ratio: Estimate) -> tuple[float, float, float]:
    """A ratio's mean, and the low and high ends of its 95% interval."""
    return ratio.mean, max(0.0, ratio.mean - ratio.margin()), ratio.mean + ratio.margin()
