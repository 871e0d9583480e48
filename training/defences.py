"""The `defend` command, as a function."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pseudomarket_env.agents import stored
from pseudomarket_env.agents.exact import UnavailableError
from pseudomarket_env.agents.maxmin import solvable_game, solve_maxmin
from pseudomarket_env.agents.roles import Loading
from pseudomarket_env.attack_game import attack_actions
from pseudomarket_env.defaults import DEFAULT_DEFENCE_STEPS, DEFAULT_MAX_STATES, DEFAULT_STEPS
from pseudomarket_env.errors import InputError, about, shown, suggestion, whole_number
from pseudomarket_env.loading import ScenarioSource, source_name
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.report import DefenceReport
from pseudomarket_env.training.results import stored_result
from pseudomarket_env.training.run_folder import Folder
from pseudomarket_env.training.settings import (
    MAX_STEPS,
    DefenderSettings,
    attacker_settings,
    checked_settings,
)
from pseudomarket_env.training.trial import Trial, store_report

METHODS = ("solve", "ppo")


def defend(
    scenario: ScenarioSource = "telescope",
    *,
    overrides: Mapping[str, Any] | None = None,
    method: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    episodes: int | None = None,
    seed: int = 0,
    max_states: int = DEFAULT_MAX_STATES,
    out: Folder | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
) -> DefenceReport:
    """Make a policy for the first seat that is hard to attack, and measure it. She loses ties.

    Without a `method`, a game is solved if it is small enough and no training option is given.
    The policy is kept only if `out` names a run folder. Bad input raises `InputError` first.
    """
    trial = Trial.prepare(scenario, overrides, episodes, seed, max_states, Loading())
    method = None if method is None else str(method).lower()
    if method not in (None, *METHODS):
        raise InputError(f"method: no method {shown(method)}. {suggestion(str(method), METHODS)}")
    for_training = steps is not None or bool(hyperparameters)
    if method == "solve" and for_training:
        raise InputError("steps and hyperparameters are for the method ppo. Leave them out.")
    if method != "ppo" and not for_training:
        try:
            solvable_game(trial.scenario, trial.max_states)
        except UnavailableError as reason:
            if method == "solve":
                raise InputError(
                    f"{source_name(scenario)}: cannot be solved: {reason}. The method ppo takes "
                    "any scenario."
                ) from None
        else:
            return _solve(trial, out, resume, progress)

    steps = whole_number("steps", DEFAULT_DEFENCE_STEPS if steps is None else steps, 1, MAX_STEPS)
    settings = checked_settings(DefenderSettings, hyperparameters)
    with about(source_name(scenario)):
        settings.check_size(trial.scenario, len(attack_actions(trial.scenario)))
        stored.describe("defender", trial.scenario)
    return _train(trial, steps, settings, out, resume, progress)


def _solve(trial: Trial, out: Folder | None, resume: bool, progress: Progress) -> DefenceReport:
    with trial.open_run(out, "defend", resume, method="solve") as folder:
        if folder and folder.finished:
            return stored_result(folder.path, DefenceReport)
        solved = solve_maxmin(trial.scenario, trial.max_states, partial(progress, "Solving"))
        if folder:
            folder.write_policy(
                stored.TABLE, stored.table_file(solved.policy), "solved", trial.scenario
            )
        rivals = trial.usual_attackers(solved.policy)
        measured = trial.report("the solved defence", solved.policy, rivals, progress)
        # Against several rivals, a policy may do better than any can against their pooled credits.
        upper = solved.upper if len(trial.scenario.seats) == 2 else None
        report = DefenceReport(
            **vars(measured), method="solve", value_low=solved.lower, value_high=upper
        )
        store_report(report, folder)
    return report


def _train(
    trial: Trial,
    steps: int,
    settings: DefenderSettings,
    out: Folder | None,
    resume: bool,
    progress: Progress,
) -> DefenceReport:
    asked = {"method": "ppo", "steps": steps, **settings.asked()}
    with trial.open_run(out, "defend", resume, **asked) as folder:
        if folder and folder.finished:
            return stored_result(folder.path, DefenceReport)

        # These import torch.
        from pseudomarket_env.training.attack_training import train_attacker
        from pseudomarket_env.training.defence_training import train_defender

        scenario, seed = trial.scenario, trial.seed
        trained = train_defender(
            scenario, steps, settings, seed, trial.max_states, folder, progress
        )
        if folder:
            folder.write_policy(stored.ARCHIVE, trained.archive, "defender", scenario)
        rivals = trial.usual_attackers(trained.policy)
        lines = trial.lines(trained.policy, rivals, progress)
        if lines.worst is None:
            # She was fitted to her sparring partners, so a new attacker judges her.
            budget = min(steps, DEFAULT_STEPS)
            usual = attacker_settings(scenario, None, None)
            fresh = train_attacker(
                scenario, trained.policy, budget, usual, seed, folder, progress, "-judge"
            )
            rivals["learned"] = fresh.policy
        measured = trial.report(
            "the trained defence", trained.policy, rivals, progress, trained.record, lines
        )
        report = DefenceReport(**vars(measured), method="ppo", value_low=None, value_high=None)
        store_report(report, folder)
    return report
