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
    """Measure each of several victims against each of several attackers, on the same demands.

    Each victim loses all ties, and gets a report of her own, as from `evaluate`.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        victims: The policies to measure. Each is a built-in name, a run folder, a stable-baselines3
            .zip, `module:attribute`, or a policy object. None means "robust", "pacing" and
            "proportional".
        attackers: The policies that play the rivals, in any of those forms, or "best-response" or
            "planner". None means the scripted attackers, each victim's exact best response, and the
            planner for a victim whose worst case no known attack reaches.
        learner_steps: How many rounds an extra attacker trains for, where computed attacks are not
            enough: if the victim's memory matters, if they stay far above her lower bound, or if a
            mechanism other than the paper's leaves no exact worst case. None trains for about two
            minutes, but not at all if `attackers` is given or `planner_states` is 0. With 0,
            nothing is trained.
        episodes: How many episodes each pair plays, at least 2. None plays about 4 million rounds.
            Either way, a ratio is the plain mean.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        A `Tournament` with a report for each victim.

    Raises:
        InputError: On bad input, before any work. Also if a victim with memory raises an error.

    Example:
        >>> from pseudomarket_env.training import tournament
        >>> sides = {"victims": ["robust", "pacing"], "attackers": ["idle", "blocker"]}
        >>> result = tournament("duel", overrides={"rounds": 10}, episodes=20, **sides)
        >>> [(report.victim, report.certified) for report in result.reports]
        [('robust', True), ('pacing', False)]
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
