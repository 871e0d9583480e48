"""The `evaluate` command, as a function."""

from collections.abc import Sequence
from typing import Unpack

from pseudomarket_env.agents.loading.catalog import PolicySource, policy_name
from pseudomarket_env.scenarios.loading import ScenarioSource
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation, as_list
from pseudomarket_env.training.keywords import (
    JudgingKeywords,
    shared_keywords,
)
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.runs.run_folder import store


@shared_keywords
def evaluate(
    scenario: ScenarioSource = "telescope",
    *,
    victim: PolicySource = "robust",
    attackers: Sequence[PolicySource] | None = None,
    **keywords: Unpack[JudgingKeywords],
) -> Report:
    """Measure `victim` against `attackers`, losing ties.

    They are by default the scripted ones, and the best response or else the planner.

    A run folder is written only if `out` names one. Bad input raises `InputError` first.
    """
    evaluation, name = Evaluation.prepare(scenario, keywords), policy_name(victim)
    policy = evaluation.victim(victim)
    rivals = evaluation.attackers(as_list(attackers)) or evaluation.usual_attackers(policy)
    with evaluation.open_run("evaluate", victim=name, attackers=list(rivals)) as folder:
        report = evaluation.report(name, policy, evaluation.opposition(policy, rivals))
        return store(report, folder)
