"""The `defend` command, as a function."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from pseudomarket_env.agents.loading.run_folders import ARCHIVE, TABLE, Role, describe
from pseudomarket_env.agents.loading.table_files import planned_file, solved_file
from pseudomarket_env.agents.solvers.defence.maxmin import check_solvable, solve_maxmin
from pseudomarket_env.agents.solvers.defence.maxmin_planner import plan_defence, plannable_game
from pseudomarket_env.defaults import DEFAULT_DEFENCE_STEPS, DEFAULT_MAX_STATES
from pseudomarket_env.envs.attack_game import attack_actions
from pseudomarket_env.errors import (
    InputError,
    UnavailableError,
    about,
    shown,
    suggestion,
    whole_number,
)
from pseudomarket_env.notes import NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.loading import ScenarioSource, source_name
from pseudomarket_env.training.evaluation.comparison import beside_paper
from pseudomarket_env.training.evaluation.prices import price_map
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.keywords import (
    PlanningKeywords,
    shared_keywords,
)
from pseudomarket_env.training.learning.customising import Customised
from pseudomarket_env.training.learning.made_policies import check_customised, holding
from pseudomarket_env.training.learning.settings import (
    MAX_STEPS,
    DefenderSettings,
    Hyperparameters,
    attacker_settings,
    checked_settings,
)
from pseudomarket_env.training.results.report import DefenceReport, Report, coded_notes
from pseudomarket_env.training.runs.records import stored_result
from pseudomarket_env.training.runs.resuming import first_release_run
from pseudomarket_env.training.runs.run_folder import RunFolder, store

METHODS = ("solve", "plan", "ppo")
_PLAN_MAX_STATES = 50_000_000
"""In place of the default. A plan is quick to make, which leaves time to certify it."""
_MOST_JUDGING_STEPS = 8_000_000


@shared_keywords
def defend(
    scenario: ScenarioSource = "telescope",
    *,
    method: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    callback: Any = None,
    policy_kwargs: Mapping[str, Any] | None = None,
    resume: bool = False,
    **keywords: Unpack[PlanningKeywords],
) -> DefenceReport:
    """Make a policy that is hard to attack, and measure it while it loses ties.

    Args:
        scenario: The market. The policy is for its first bidder, unless `seat` names another.
        method: "solve", "plan" or "ppo". By default it is the first of these that the market
            allows, or "ppo" if an option of training is given.
        hyperparameters: Changes to the defaults of "ppo".
        steps: The rounds that each side trains for.
        callback: A stable-baselines3 callback, or a list, for the defender's own learner. One that
            returns False ends the training, and what was learned until then is measured.
        policy_kwargs: Options for the defender's network, as stable-baselines3 takes them.
        resume: Go on with this same run, if `out` holds it unfinished.
        **keywords: Those that the commands share. A run folder is written only if `out` names one.

    Returns:
        The defender's ratio against each attacker, with the defender as `policy`.

    Raises:
        InputError: On bad input, before any work.

    Example:
        >>> defend("duel", overrides={"rounds": 10}, episodes=10).method
        'solve'
    """
    evaluation = Evaluation.prepare(scenario, keywords)
    method = None if method is None else str(method).lower()
    if method not in (None, *METHODS):
        raise InputError(f"method: no method {shown(method)}. {suggestion(str(method), METHODS)}")
    custom = Customised(callback, policy_kwargs)
    if steps is not None or hyperparameters or custom.is_given:
        if method not in (None, "ppo"):
            given = "callback and policy_kwargs" if custom.is_given else "steps and hyperparameters"
            raise InputError(f"{given} are for the method ppo. Leave them out.")
        method = "ppo"
    with about(source_name(scenario)):
        method = _applicable(evaluation, method)
    if method == "solve":
        return _solve(evaluation, resume)
    if method == "plan":
        return _plan(evaluation, resume)

    steps = DEFAULT_DEFENCE_STEPS if steps is None else steps
    steps = whole_number("steps", steps, 1, MAX_STEPS)
    settings = checked_settings(DefenderSettings, hyperparameters)
    with about(source_name(scenario)):
        settings.check_size(evaluation.scenario, len(attack_actions(evaluation.scenario)))
        describe("defender", evaluation.scenario)
    # A run of release 0.1 may have been interrupted in the training of that release's judge.
    earlier = resume and first_release_run(evaluation.out, "defend")
    judge = attacker_settings("ppo" if earlier else None, None)
    return _train(evaluation, steps, settings, judge, custom, resume)


def _applicable(evaluation: Evaluation, asked: str | None) -> str:
    """The method that was asked for, or without one the best."""
    refusals = {}
    for method, check in (
        ("solve", partial(check_solvable, max_states=evaluation.max_states)),
        ("plan", plannable_game),
    ):
        try:
            check(evaluation.scenario)
        except UnavailableError as reason:
            refusals[method] = reason
    best = next(method for method in METHODS if method not in refusals)
    if asked in refusals:
        other = "The method plan takes this one, and" if best == "plan" else "The method"
        failed = "solved" if asked == "solve" else "planned"
        raise InputError(f"cannot be {failed}: {refusals[asked]}. {other} ppo takes any scenario.")
    return asked or best


def _solve(evaluation: Evaluation, resume: bool) -> DefenceReport:
    with evaluation.open_run("defend", resume, method="solve") as folder:
        if folder and folder.finished:
            return stored_result(folder.path, DefenceReport)
        solved = solve_maxmin(
            evaluation.scenario, evaluation.max_states, partial(evaluation.progress, "Solving")
        )
        role: Role = "solved" if evaluation.scenario.mechanism.is_default else "solved-mixes"
        if folder:
            folder.write_policy(TABLE, solved_file(solved.policy), role, evaluation.scenario)
        rivals = evaluation.usual_attackers(solved.policy)
        measured = evaluation.report(
            "the solved defence", solved.policy, evaluation.opposition(solved.policy, rivals)
        )
        # The game's value rests on what its policy guarantees, so it falls with that figure.
        value: tuple[float | None, ...] = ()
        if not any(note.code is NoteCode.WITHDRAWN for note in coded_notes(measured)):
            # Against several rivals, a policy may do better than any can against pooled credits.
            value = (solved.lower, solved.upper if len(evaluation.scenario.seats) == 2 else None)
        report = _conclude(evaluation, folder, solved.policy, measured, "solve", *value)
        return holding(report, role, solved.policy, evaluation.scenario)


def _plan(evaluation: Evaluation, resume: bool) -> DefenceReport:
    if evaluation.max_states == DEFAULT_MAX_STATES:
        evaluation = replace(evaluation, max_states=_PLAN_MAX_STATES)
    with evaluation.open_run("defend", resume, method="plan") as folder:
        if folder and folder.finished:
            return stored_result(folder.path, DefenceReport)
        scenario = evaluation.scenario
        policy = plan_defence(scenario, partial(evaluation.progress, "Planning the defence"))
        if folder:
            folder.write_policy(TABLE, planned_file(policy), "planned", scenario)
        opposition = evaluation.opposition(policy, evaluation.usual_attackers(policy))
        measured = evaluation.report("the planned defence", policy, opposition)
        report = _conclude(evaluation, folder, policy, measured, "plan")
        return holding(report, "planned", policy, scenario)


def _train(
    evaluation: Evaluation,
    steps: int,
    settings: DefenderSettings,
    judge: Hyperparameters,
    custom: Customised,
    resume: bool,
) -> DefenceReport:
    asked = {"method": "ppo", "steps": steps, **settings.asked()}
    storing = evaluation.out is not None
    asked |= check_customised(custom, settings, "defender", evaluation.scenario, storing)
    with evaluation.open_run("defend", resume, **asked) as folder:
        if folder and folder.finished:
            return stored_result(folder.path, DefenceReport)

        # These import torch.
        from pseudomarket_env.training.learning.attacker import Recipe, train_attacker
        from pseudomarket_env.training.learning.defender import train_defender

        scenario, seed, progress = evaluation.scenario, evaluation.seed, evaluation.progress
        trained = train_defender(
            scenario, steps, settings, seed, evaluation.max_states, folder, progress, custom
        )
        policy = trained.policy
        if folder:
            folder.write_policy(ARCHIVE, trained.archive, "defender", scenario)
        opposition = evaluation.opposition(policy, evaluation.usual_attackers(policy))
        if not opposition.bounds.tight:
            # The defender was fitted to the attackers that she met, so a new one judges her.
            budget, recipe = min(steps, _MOST_JUDGING_STEPS), Recipe(judge, seed)
            fresh = train_attacker(scenario, policy, budget, recipe, folder, progress, "-judge")
            opposition.attackers["learned"] = fresh.policy
        measured = evaluation.report("the trained defence", policy, opposition, trained.record)
        report = _conclude(evaluation, folder, policy, measured, "ppo")
        return holding(report, "defender", trained.actor, scenario)


def _conclude(
    evaluation: Evaluation,
    folder: RunFolder | None,
    policy: Policy,
    measured: Report,
    method: str,
    value_low: float | None = None,
    value_high: float | None = None,
) -> DefenceReport:
    """Set the defence beside the paper's policy, draw its prices, and store the report."""
    robust_ratio, comparison = beside_paper(evaluation, measured)
    report = DefenceReport(
        **vars(measured),
        method=method,
        value_low=value_low,
        value_high=value_high,
        robust_ratio=robust_ratio,
        comparison=comparison,
    )
    if folder and evaluation.scenario.mechanism.reads_prices:
        folder.write("prices.png", price_map(evaluation.scenario, profile(policy)).figure())
    return store(report, folder)
