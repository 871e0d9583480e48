"""The `evaluate` command, as a function."""

from collections.abc import Sequence
from typing import Unpack

from pseudomarket_env.agents.loading.catalog import PolicySource, policy_name
from pseudomarket_env.agents.loading.run_folders import ARCHIVE
from pseudomarket_env.scenarios.loading import ScenarioSource
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation, as_list
from pseudomarket_env.training.keywords import (
    JudgingKeywords,
    shared_keywords,
)
from pseudomarket_env.training.learning.last_resort import attacked, learner_limit, role_against
from pseudomarket_env.training.learning.made_policies import holding
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.runs.run_folder import store


@shared_keywords
def evaluate(
    scenario: ScenarioSource = "telescope",
    *,
    victim: PolicySource = "robust",
    attackers: Sequence[PolicySource] | None = None,
    learner_steps: int | None = None,
    **keywords: Unpack[JudgingKeywords],
) -> Report:
    """Measure a victim against attackers, while she loses every tie.

    Args:
        scenario: The market. Its first bidder is the victim, unless `seat` names another.
        victim: Her policy.
        attackers: By default the scripted ones, and the best response or else the planner.
        learner_steps: Where the victim's memory matters, or another mechanism than the paper's
            leaves no exact figure, an attacker is also trained, for so many rounds. By default that
            takes about two minutes, and happens only with the default attackers. 0 turns it off.
        **keywords: Those that the commands share. A run folder is written only if `out` names one.

    Returns:
        Her ratio against each attacker, beside any exact figures.

    Raises:
        InputError: On bad input, before any work. Also if a victim with memory raises an error.

    Example:
        >>> round(evaluate("duel", attackers="blocker", episodes=100).worst_case, 3)
        0.448
    """
    evaluation, name = Evaluation.prepare(scenario, keywords), policy_name(victim)
    steps = learner_limit(learner_steps, evaluation, usual=not as_list(attackers))
    policy = evaluation.victim(victim)
    rivals = evaluation.attackers(as_list(attackers)) or evaluation.usual_attackers(policy)
    evaluation = evaluation.paced([policy], len(rivals))
    asked = {"victim": name, "attackers": list(rivals), "learner_steps": learner_steps}
    with evaluation.open_run("evaluate", False, **asked) as folder:
        found, role = attacked(evaluation, policy, rivals, steps), role_against(policy)
        if folder and found.trained:
            folder.write_policy(ARCHIVE, found.trained.archive, role, evaluation.scenario)
        report = store(evaluation.report(name, policy, found.opposition, found.training), folder)
        trained = found.trained
        return holding(report, role, trained.actor, evaluation.scenario) if trained else report
