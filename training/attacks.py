"""The `attack` and `evaluate` commands, as functions."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from pseudomarket_env.agents.catalog import (
    SCRIPTED,
    Attacker,
    PolicySource,
    attacker_policy,
    policy_name,
)
from pseudomarket_env.attack_game import attack_actions
from pseudomarket_env.errors import about, whole_number
from pseudomarket_env.loading import ScenarioSource, source_name
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.report import Report
from pseudomarket_env.training.run_folder import Folder
from pseudomarket_env.training.settings import DEFAULT_STEPS, MAX_STEPS, load_settings
from pseudomarket_env.training.trial import Trial


def evaluate(
    scenario: ScenarioSource = "telescope",
    *,
    overrides: Mapping[str, Any] | None = None,
    victim: PolicySource = "robust",
    attackers: Sequence[PolicySource] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    out: Folder | None = None,
    progress: Progress = no_progress,
) -> Report:
    """Measure `victim` against `attackers`, by default every scripted one. She loses ties.

    A run folder is written only if `out` names one. Bad input raises `InputError` first.
    """
    trial = Trial.prepare(scenario, overrides, victim, episodes, seed)
    rivals = _attackers(attackers, trial.scenario)
    folder = trial.open_folder(out, "evaluate", attackers=list(rivals))
    return trial.run(rivals, None, folder, progress)


def attack(
    scenario: ScenarioSource = "telescope",
    *,
    overrides: Mapping[str, Any] | None = None,
    victim: PolicySource = "robust",
    algo: str = "ppo",
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int = DEFAULT_STEPS,
    episodes: int | None = None,
    seed: int = 0,
    out: Folder | None = None,
    progress: Progress = no_progress,
) -> Report:
    """Train an attacker against `victim`, then measure it beside the scripted ones.

    The policy is kept only if `out` names a run folder. Bad input raises `InputError` first.
    """
    trial = Trial.prepare(scenario, overrides, victim, episodes, seed)
    steps = whole_number("steps", steps, 1, MAX_STEPS)
    settings = load_settings(algo, hyperparameters)
    with about(source_name(scenario)):
        attack_actions(trial.scenario)
    folder = trial.open_folder(
        out, "attack", algo=settings.algorithm, steps=steps, hyperparameters=settings.model_dump()
    )

    # These import torch, which takes seconds, so they wait until the input is known to be good.
    from pseudomarket_env.agents import stored
    from pseudomarket_env.training.learner import train_attacker

    logs = folder.path / "tensorboard" if folder else None
    trained = train_attacker(
        trial.scenario, trial.victim, steps, settings, trial.seed, logs, progress
    )
    if folder:
        folder.write(stored.ARCHIVE, trained.archive)
        folder.write_json(
            stored.DESCRIPTION,
            stored.describe_attacker(trial.scenario) | {"masked": settings.masked},
        )
    rivals = _attackers(None, trial.scenario) | {"learned": trained.attacker}
    return trial.run(rivals, trained.record, folder, progress)


def _attackers(sources: Sequence[PolicySource] | None, scenario: Scenario) -> dict[str, Attacker]:
    """Each attacker under its name. A name that is taken gets a number."""
    if isinstance(sources, str | os.PathLike):
        sources = [sources]
    named: dict[str, Attacker] = {}
    for source in sources or SCRIPTED:
        name = policy_name(source)
        with about("attacker"):
            named[f"{name} #{len(named) + 1}" if name in named else name] = attacker_policy(
                source, scenario
            )
    return named
