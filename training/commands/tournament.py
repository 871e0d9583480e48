"""The `tournament` command, as a function."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from pseudomarket_env.agents.loading.catalog import PolicySource, distinct_names
from pseudomarket_env.scenarios.loading import ScenarioSource
from pseudomarket_env.training.evaluation.victim_evaluation import (
    Evaluation,
    as_list,
)
from pseudomarket_env.training.keywords import (
    JudgingKeywords,
    shared_keywords,
)
from pseudomarket_env.training.learning.last_resort import attacked, learner_limit
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.results.tournament import Tournament
from pseudomarket_env.training.runs.run_folder import store

USUAL_VICTIMS = ("robust", "pacing", "proportional")


@shared_keywords
def tournament(
    scenario: ScenarioSource = "telescope",
    *,
    victims: Sequence[PolicySource] | None = None,
    attackers: Sequence[PolicySource] | None = None,
    learner_steps: int | None = None,
    **keywords: Unpack[JudgingKeywords],
) -> Tournament:
    """Measure each victim against each attacker. The victim loses ties.

    The attackers are by default the scripted ones, and each victim's best response or planner.
    Where a victim's memory matters one is trained too, as in `evaluate`, for `learner_steps`.
    """
    evaluation = Evaluation.prepare(scenario, keywords)
    steps = learner_limit(learner_steps, evaluation, usual=not as_list(attackers))
    named = distinct_names(as_list(victims) or USUAL_VICTIMS)
    policies = {name: evaluation.victim(source, name) for name, source in named.items()}
    rivals = evaluation.attackers(as_list(attackers)) or evaluation.usual_attackers()
    evaluation = evaluation.paced(list(policies.values()), len(rivals))
    evaluation = replace(evaluation, episodes=evaluation.episodes_of(None))
    with evaluation.open_run(
        "tournament", victims=list(policies), attackers=list(rivals), learner_steps=learner_steps
    ) as folder:
        reports: list[Report] = []

        def advance(weight: int, task: str, fraction: float) -> None:
            evaluation.progress("Tournament", (len(reports) + weight * fraction) / len(policies))

        # Only the measuring moves the bar, since the solvers' steps are not known beforehand.
        solving, measuring = (replace(evaluation, progress=partial(advance, n)) for n in (0, 1))
        for name, policy in policies.items():
            found = attacked(solving, policy, rivals, steps)
            reports.append(measuring.report(name, policy, found.opposition, found.training))
        played = dict.fromkeys(row.attacker for report in reports for row in report.results)
        columns = [name for name in {**rivals, **played} if name in played]
        result = Tournament(evaluation.scenario, evaluation.seed, tuple(columns), tuple(reports))
        return store(result, folder)
