"""The `defend` command, as a function."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

from pseudomarket_env.agents.loading.run_folders import ARCHIVE, TABLE, describe, table_file
from pseudomarket_env.agents.solvers.maxmin import solvable_game, solve_maxmin
from pseudomarket_env.agents.solvers.robust_bounds import UnavailableError
from pseudomarket_env.defaults import DEFAULT_DEFENCE_STEPS
from pseudomarket_env.envs.attack_game import attack_actions
from pseudomarket_env.errors import InputError, about, shown, suggestion, whole_number
from pseudomarket_env.scenarios.loading import ScenarioSource, source_name
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.keywords import (
    PlanningKeywords,
    shared_keywords,
)
from pseudomarket_env.training.learning.settings import (
    MAX_STEPS,
    DefenderSettings,
    attacker_settings,
    checked_settings,
)
from pseudomarket_env.training.results.report import DefenceReport
from pseudomarket_env.training.results.run_folder import store, stored_result

METHODS = ("solve", "ppo")
_MOST_JUDGING_STEPS = 8_000_000


@shared_keywords
def defend(
    scenario: ScenarioSource = "telescope",
    *,
    method: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    resume: bool = False,
    **keywords: Unpack[PlanningKeywords],
) -> DefenceReport:
    """Make a policy for the first seat that is hard to attack, and measure it, losing ties.

    Without a `method`, a game is solved if it is small enough and no training option is given.
    The policy is kept only if `out` names a run folder. Bad input raises `InputError` first.
    """
    evaluation = Evaluation.prepare(scenario, keywords)
    method = None if method is None else str(method).lower()
    if method not in (None, *METHODS):
        raise InputError(f"method: no method {shown(method)}. {suggestion(str(method), METHODS)}")
    for_training = steps is not None or bool(hyperparameters)
    if method == "solve" and for_training:
        raise InputError("steps and hyperparameters are for the method ppo. Leave them out.")
    if method != "ppo" and not for_training:
        try:
            solvable_game(evaluation.scenario, evaluation.max_states)
        except UnavailableError as reason:
            if method == "solve":
                raise InputError(
                    f"{source_name(scenario)}: cannot be solved: {reason}. The method ppo takes "
                    "any scenario."
                ) from None
        else:
            return _solve(evaluation, resume)

    steps = whole_number("steps", DEFAULT_DEFENCE_STEPS if steps is None else steps, 1, MAX_STEPS)
    settings = checked_settings(DefenderSettings, hyperparameters)
    with about(source_name(scenario)):
        settings.check_size(evaluation.scenario, len(attack_actions(evaluation.scenario)))
        describe("defender", evaluation.scenario)
    return _train(evaluation, steps, settings, resume)


def _solve(evaluation: Evaluation, resume: bool) -> DefenceReport:
    with evaluation.open_run("defend", resume, method="solve") as folder:
        if folder and folder.finished:
            return stored_result(folder.path, DefenceReport)
        solved = solve_maxmin(
            evaluation.scenario, evaluation.max_states, partial(evaluation.progress, "Solving")
        )
        if folder:
            folder.write_policy(TABLE, table_file(solved.policy), "solved", evaluation.scenario)
        rivals = evaluation.usual_attackers(solved.policy)
        measured = evaluation.report(
            "the solved defence", solved.policy, evaluation.opposition(solved.policy, rivals)
        )
        # Against several rivals, a policy may do better than any can against their pooled credits.
        upper = solved.upper if len(evaluation.scenario.seats) == 2 else None
        report = DefenceReport(
            **vars(measured), method="solve", value_low=solved.lower, value_high=upper
        )
        return store(report, folder)


def _train(
    evaluation: Evaluation, steps: int, settings: DefenderSettings, resume: bool
) -> DefenceReport:
    asked = {"method": "ppo", "steps": steps, **settings.asked()}
    with evaluation.open_run("defend", resume, **asked) as folder:
        if folder and folder.finished:
            return stored_result(folder.path, DefenceReport)

        # These import torch.
        from pseudomarket_env.training.learning.attacker import train_attacker
        from pseudomarket_env.training.learning.defender import train_defender

        scenario, seed, progress = evaluation.scenario, evaluation.seed, evaluation.progress
        trained = train_defender(
            scenario, steps, settings, seed, evaluation.max_states, folder, progress
        )
        if folder:
            folder.write_policy(ARCHIVE, trained.archive, "defender", scenario)
        rivals = evaluation.usual_attackers(trained.policy)
        opposition = evaluation.opposition(trained.policy, rivals)
        if not opposition.bounds.tight:
            # The defender was fitted to the attackers that she met, so a new one judges her.
            budget = min(steps, _MOST_JUDGING_STEPS)
            usual = attacker_settings(None, None)
            fresh = train_attacker(
                scenario, trained.policy, budget, usual, seed, folder, progress, "-judge"
            )
            opposition.attackers["learned"] = fresh.policy
        measured = evaluation.report(
            "the trained defence", trained.policy, opposition, trained.record
        )
        report = DefenceReport(**vars(measured), method="ppo", value_low=None, value_high=None)
        return store(report, folder)
