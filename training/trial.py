"""What `attack` and `evaluate` share: a checked victim, measured against some attackers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pseudomarket_env.agents.catalog import Attacker, PolicySource, policy_name, seat_policy
from pseudomarket_env.agents.exact import victim_plan
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.errors import InputError, about, whole_number
from pseudomarket_env.loading import ScenarioSource, load_scenario, source_name
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.estimates import Estimate
from pseudomarket_env.training.lines import Lines, exact_lines
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.report import AttackerResult, Report, Training, interval
from pseudomarket_env.training.run_folder import Folder, RunFolder
from pseudomarket_env.training.seeds import MAX_SEED, Purpose, stream
from pseudomarket_env.training.simulation import (
    MAX_EPISODES,
    episode_ratios,
    episodes_for,
    estimate,
)
from pseudomarket_env.training.verdict import judge

_REPORT_ROUNDS = 20_000_000


@dataclass(frozen=True)
class Trial:
    """A victim who loses ties, and the episodes on which she will be measured."""

    scenario: Scenario
    victim: Policy
    victim_name: str
    episodes: int
    seed: int

    @classmethod
    def prepare(
        cls,
        source: ScenarioSource,
        overrides: Mapping[str, Any] | None,
        victim: PolicySource,
        episodes: int | None,
        seed: int,
    ) -> "Trial":
        """Check everything that the user gave, before any work is done."""
        scenario = load_scenario(load_scenario(source, **(overrides or {})), ties="against_first")
        with about(source_name(source)):
            victim_plan(scenario)
            if len(scenario.seats) < 2:
                raise InputError("bidders: the victim has no rival. Add a second bidder.")
        with about("victim"):
            policy = seat_policy(victim, scenario, 0)
        if episodes is None:
            episodes = episodes_for(scenario, _REPORT_ROUNDS)
        return cls(
            scenario,
            policy,
            policy_name(victim),
            whole_number("episodes", episodes, 2, MAX_EPISODES),
            whole_number("seed", seed, 0, MAX_SEED),
        )

    def open_folder(self, out: Folder | None, command: str, **arguments: Any) -> RunFolder | None:
        """Claim `out`, if there is one, and record what was asked."""
        if out is None:
            return None
        asked = {"seed": self.seed, "victim": self.victim_name, "episodes": self.episodes}
        return RunFolder(out, command, self.scenario, **asked, **arguments)

    def run(
        self,
        attackers: Mapping[str, Attacker],
        training: Training | None,
        folder: RunFolder | None,
        progress: Progress,
    ) -> Report:
        """Measure her against each attacker on the same fresh episodes, and store the report."""
        ratios = self._measure(attackers, progress)
        robust = isinstance(self.victim, RobustBidder) and self.victim.plays(self.scenario, 0)
        lines, plan = exact_lines(self.scenario, robust), victim_plan(self.scenario)
        finding, verdict = judge(self.scenario, robust, lines, ratios)
        report = Report(
            scenario=self.scenario,
            victim=self.victim_name,
            seed=self.seed,
            ideal_utility=plan.utility,
            utilization=plan.utilization,
            guarantee=lines.guarantee,
            idle_ratio=lines.idle,
            worst_case=lines.worst,
            finding=finding,
            verdict=verdict,
            notes=lines.notes,
            results=tuple(_row(name, ratio, lines) for name, ratio in ratios.items()),
            training=training,
        )
        if folder:
            from pseudomarket_env.training.figure import report_figure  # imports matplotlib

            folder.write_report(report)
            folder.write("figure.png", report_figure(report))
        return report

    def _measure(
        self, attackers: Mapping[str, Attacker], progress: Progress
    ) -> dict[str, Estimate]:
        ratios: dict[str, Estimate] = {}

        def advance(fraction: float) -> None:
            progress("Evaluating", (len(ratios) + fraction) / len(attackers))

        seed = stream(self.seed, Purpose.REPORT)
        for name, attacker in attackers.items():
            ratios[name] = estimate(
                episode_ratios(self.scenario, self.victim, attacker, self.episodes, seed, advance)
            )
        return ratios


def _row(name: str, ratio: Estimate, lines: Lines) -> AttackerResult:
    closed = margin = None
    if lines.idle is not None and lines.gap is not None:
        closed, margin = (lines.idle - ratio.mean) / lines.gap, ratio.margin() / lines.gap
    return AttackerResult(name, *interval(ratio), ratio.count, closed, margin)
