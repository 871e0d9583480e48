"""The `tournament` command, as a function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pseudomarket_env.agents.catalog import BEST_RESPONSE, SCRIPTED, PolicySource
from pseudomarket_env.agents.roles import Loading
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.loading import ScenarioSource
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.report import Report, Result
from pseudomarket_env.training.run_folder import Folder
from pseudomarket_env.training.trial import Trial, as_list, distinct_names

USUAL_VICTIMS = ("robust", "pacing", "proportional")


@dataclass(frozen=True)
class Tournament(Result):
    """A report for each victim, all on the same demands."""

    scenario: Scenario
    seed: int
    attackers: tuple[str, ...]
    reports: tuple[Report, ...]

    @property
    def failed(self) -> bool:
        return any(report.failed for report in self.reports)

    def ratios(self) -> list[list[float | None]]:
        """By victim and attacker. None where she has no best response."""
        rows = [{row.attacker: row.ratio for row in report.results} for report in self.reports]
        return [[row.get(attacker) for attacker in self.attackers] for row in rows]

    def margin(self) -> float:
        """Half the width of the widest 95% interval."""
        return max(row.high - row.ratio for report in self.reports for row in report.results)


def tournament(
    scenario: ScenarioSource = "telescope",
    *,
    overrides: Mapping[str, Any] | None = None,
    victims: Sequence[PolicySource] | None = None,
    attackers: Sequence[PolicySource] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    trust: bool = False,
    deterministic: bool = False,
    max_states: int = DEFAULT_MAX_STATES,
    out: Folder | None = None,
    progress: Progress = no_progress,
) -> Tournament:
    """Measure each victim against each attacker. She loses ties.

    The attackers are by default the scripted ones, and each victim's own best response.
    """
    loading = Loading(trust, deterministic)
    trial = Trial.prepare(scenario, overrides, episodes, seed, max_states, loading)
    trial = replace(trial, episodes=trial.episodes_of(None))
    named = distinct_names(as_list(victims) or USUAL_VICTIMS)
    policies = {name: trial.victim(source) for name, source in named.items()}
    rivals = trial.attackers(as_list(attackers) or [*SCRIPTED, BEST_RESPONSE])
    with trial.open_run(
        out, "tournament", victims=list(policies), attackers=list(rivals)
    ) as folder:
        reports: list[Report] = []

        def advance(task: str, fraction: float) -> None:
            progress(
                "Tournament", (len(reports) + fraction * (task == "Evaluating")) / len(policies)
            )

        for name, policy in policies.items():
            reports.append(trial.report(name, policy, rivals, advance))
        played = dict.fromkeys(row.attacker for report in reports for row in report.results)
        columns = [name for name in {**rivals, **played} if name in played]
        result = Tournament(trial.scenario, trial.seed, tuple(columns), tuple(reports))
        if folder:
            from pseudomarket_env.training.heat_map import tournament_figure  # imports matplotlib

            folder.write("figure.png", tournament_figure(result))
            folder.write_report(result)
    return result
