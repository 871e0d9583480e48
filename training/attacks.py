"""The `attack` and `evaluate` commands, as functions."""

from collections.abc import Mapping, Sequence
from typing import Any

from pseudomarket_env.agents import stored
from pseudomarket_env.agents.catalog import PolicySource, fingerprints, policy_name
from pseudomarket_env.agents.roles import Loading
from pseudomarket_env.attack_game import attack_actions
from pseudomarket_env.defaults import DEFAULT_MAX_STATES, DEFAULT_STEPS
from pseudomarket_env.errors import about, whole_number
from pseudomarket_env.loading import ScenarioSource, source_name
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.report import Report
from pseudomarket_env.training.results import stored_result
from pseudomarket_env.training.run_folder import Folder
from pseudomarket_env.training.settings import MAX_STEPS, attacker_settings
from pseudomarket_env.training.trial import Trial, as_list, store_report


def evaluate(
    scenario: ScenarioSource = "telescope",
    *,
    overrides: Mapping[str, Any] | None = None,
    victim: PolicySource = "robust",
    attackers: Sequence[PolicySource] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    trust: bool = False,
    deterministic: bool = False,
    max_states: int = DEFAULT_MAX_STATES,
    out: Folder | None = None,
    progress: Progress = no_progress,
) -> Report:
    """Measure `victim` against `attackers`, by default every scripted one. She loses ties.

    A run folder is written only if `out` names one. Bad input raises `InputError` first.
    """
    loading, name = Loading(trust, deterministic), policy_name(victim)
    trial = Trial.prepare(scenario, overrides, episodes, seed, max_states, loading)
    policy = trial.victim(victim)
    rivals = trial.attackers(as_list(attackers)) or trial.usual_attackers(policy)
    with trial.open_run(out, "evaluate", victim=name, attackers=list(rivals)) as folder:
        report = trial.report(name, policy, rivals, progress)
        store_report(report, folder)
    return report


def attack(
    scenario: ScenarioSource = "telescope",
    *,
    overrides: Mapping[str, Any] | None = None,
    victim: PolicySource = "robust",
    algo: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int = DEFAULT_STEPS,
    episodes: int | None = None,
    seed: int = 0,
    trust: bool = False,
    deterministic: bool = False,
    max_states: int = DEFAULT_MAX_STATES,
    out: Folder | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
) -> Report:
    """Train an attacker against `victim`, then measure it beside the scripted ones.

    The policy is kept only if `out` names a run folder. With `resume`, that may hold this same run,
    unfinished. Bad input raises `InputError` first.
    """
    loading, name = Loading(trust, deterministic), policy_name(victim)
    trial = Trial.prepare(scenario, overrides, episodes, seed, max_states, loading)
    steps = whole_number("steps", steps, 1, MAX_STEPS)
    settings = attacker_settings(trial.scenario, algo, hyperparameters)
    with about(source_name(scenario)):
        settings.check_size(trial.scenario, len(attack_actions(trial.scenario)))
    policy = trial.victim(victim)
    asked = {"victim": name, "steps": steps, **settings.asked(), **fingerprints([victim])}
    with trial.open_run(out, "attack", resume, **asked) as folder:
        if folder and folder.finished:
            return stored_result(folder.path, Report)

        # This imports torch, which takes seconds, so it waits until the input is known to be good.
        from pseudomarket_env.training.attack_training import train_attacker

        trained = train_attacker(
            trial.scenario, policy, steps, settings, trial.seed, folder, progress
        )
        if folder:
            folder.write_policy(stored.ARCHIVE, trained.archive, "attacker", trial.scenario)
        rivals = trial.usual_attackers(policy) | {"learned": trained.policy}
        report = trial.report(name, policy, rivals, progress, trained.record)
        store_report(report, folder)
    return report
