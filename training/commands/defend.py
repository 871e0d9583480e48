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
from pseudomarket_env.training.learning.last_resort import role_against, role_keys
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
from pseudomarket_env.training.runs.resuming import first_release_run, run_in
from pseudomarket_env.training.runs.run_folder import RunFolder, store

METHODS = ("solve", "plan", "ppo")
_PLAN_MAX_STATES = 50_000_000
"""Replaces the default `max_states`. A plan is quick to make, which leaves time to certify it."""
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
    """Make a policy for the victim that is hard to attack, and then attack it.

    The policy, called the defender, aims for the highest worst-case ratio while losing all ties. It
    is measured as `evaluate` would measure it, and compared with the paper's Robust Bidding Policy
    in the same market. docs/methods/defenders.md describes the methods.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        method: How to make the defender. None takes the first of these that the market allows, or
            "ppo" if `steps`, `hyperparameters`, `callback` or `policy_kwargs` is given.

            - "solve" finds the policy with the best worst case by backward induction. It needs one
              item, demand that is neither bursty nor replayed, and at most `max_states` states.
              Under a mechanism other than the paper's, it also needs two bidders. Several rivals
              are assumed to pool their credits, so against them another policy may do better.
            - "plan" does that induction on a coarser grid of budgets, so it serves any horizon. It
              needs the same kind of market, and the first-price auction.
            - "ppo" trains a defender and an attacker in turns, and serves any scenario.

        hyperparameters: Changes to the defaults of "ppo", such as `{"latest_share": 0.75}`. None
            changes nothing.
        steps: How many rounds each side trains for with "ppo". None means 6,000,000.
        callback: A stable-baselines3 callback, or a list of them, for the defender's learner. If
            one returns False, training ends and what was learned so far is measured. None adds no
            callback.
        policy_kwargs: Options for the defender's network, as stable-baselines3 takes them. With
            `out`, classes of your own are refused, because a run folder must open without running
            code. None gives two hidden layers with ReLU.
        resume: Whether `out` may already hold this same run. A finished run is then returned as it
            was stored. An unfinished one is continued from its last checkpoint with "ppo", and
            started again with the other methods. The other arguments must match the run's.
        max_states: The most states that an exact solver may visit, both to solve the game and to
            find the defender's worst case. With "plan", the default is raised to 50,000,000.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        A `DefenceReport` with the defender's ratio against each attacker, and the defender as
        `policy`.

    Raises:
        InputError: On bad input, or if the market does not allow `method`. This comes before any
            work.

    Example:
        >>> from pseudomarket_env.training import defend
        >>> report = defend("duel", overrides={"rounds": 10}, episodes=20)
        >>> report.method, round(report.worst_case, 3), round(report.robust_ratio, 3)
        ('solve', 0.191, 0.059)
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
    """Return the method that was asked for, or without one the best that the market allows."""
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
        # The lower bound on the game's value is the solved policy's worst case. If real play has
        # contradicted that figure, the bounds on the value are withdrawn with it.
        value: tuple[float | None, ...] = ()
        if not any(note.code is NoteCode.WITHDRAWN for note in coded_notes(measured)):
            # The solver pools the rivals' credits. Several rivals with separate budgets may be
            # weaker than that, so the upper bound holds only against a single rival.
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
    judges_role = role_against(None, evaluation.scenario, run_in(evaluation.out) if resume else {})
    asked = {"method": "ppo", "steps": steps, **settings.asked(), **role_keys(judges_role)}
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
            # The defender has adapted to the attackers that she trained against, so they would
            # flatter her. A new attacker is trained to judge her.
            budget = min(steps, _MOST_JUDGING_STEPS)
            recipe = Recipe(judge, seed, judges_role)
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
