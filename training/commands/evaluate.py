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
    """Measure a victim against attackers, and compute her exact worst case where possible.

    The victim loses all ties, and a scenario that names another tie rule is refused. Every attacker
    meets the same demands, and each exact figure is checked against play in the real market before
    it is reported.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        victim: The policy to measure: a built-in name, a run folder, a stable-baselines3 .zip,
            `module:attribute`, or a policy object. The default is the paper's Robust Bidding
            Policy.
        attackers: The policies that play the victim's rivals, each in any of those forms, or
            "best-response" or "planner" for an attack that is computed for this victim. None means
            the scripted attackers, the exact best response unless the worst case has a closed form,
            and the planner if no known attack reaches the worst case.
        learner_steps: How many rounds an extra attacker trains for, where computed attacks are not
            enough: if the victim's memory matters, if they stay far above her lower bound, or if a
            mechanism other than the paper's leaves no exact worst case. None trains for about two
            minutes, but not at all if `attackers` is given or `planner_states` is 0. With 0,
            nothing is trained.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        A `Report` with the victim's ratio against each attacker, her exact bounds, and a verdict.

    Raises:
        InputError: On bad input, before any work. Also if a victim with memory raises an error.

    Example:
        >>> from pseudomarket_env.training import evaluate
        >>> report = evaluate("duel", victim="robust", attackers=["blocker"], episodes=100)
        >>> round(report.idle_ratio, 3), round(report.worst_case, 3)
        (0.48, 0.448)
        >>> report.finding
        'finite_horizon'
    """
    evaluation, name = Evaluation.prepare(scenario, keywords), policy_name(victim)
    steps = learner_limit(learner_steps, evaluation, usual=not as_list(attackers))
    policy = evaluation.victim(victim)
    rivals = evaluation.attackers(as_list(attackers)) or evaluation.usual_attackers(policy)
    evaluation = evaluation.paced([policy], len(rivals))
    asked = {"victim": name, "attackers": list(rivals), "learner_steps": learner_steps}
    with evaluation.open_run("evaluate", False, **asked) as folder:
        found = attacked(evaluation, policy, rivals, steps)
        role = role_against(policy, evaluation.scenario)
        if folder and found.trained:
            folder.write_policy(ARCHIVE, found.trained.archive, role, evaluation.scenario)
        report = store(evaluation.report(name, policy, found.opposition, found.training), folder)
        trained = found.trained
        return holding(report, role, trained.actor, evaluation.scenario) if trained else report
