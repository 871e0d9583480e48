"""The `attack` command, as a function."""

from collections.abc import Mapping
from typing import Any, Unpack

from pseudomarket_env.agents.loading.catalog import PolicySource, policy_name, seat_policy
from pseudomarket_env.agents.loading.fingerprints import fingerprint
from pseudomarket_env.agents.loading.run_folders import ARCHIVE, attacker_role
from pseudomarket_env.envs.attack_game import attack_actions
from pseudomarket_env.errors import about
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.loading import ScenarioSource, source_name
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.keywords import (
    JudgingKeywords,
    shared_keywords,
)
from pseudomarket_env.training.learning.settings import attacker_training
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.runs.records import FINGERPRINTS, stored_result
from pseudomarket_env.training.runs.resuming import run_in
from pseudomarket_env.training.runs.run_folder import store


@shared_keywords
def attack(
    scenario: ScenarioSource = "telescope",
    *,
    victim: PolicySource = "robust",
    algo: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    resume: bool = False,
    **keywords: Unpack[JudgingKeywords],
) -> Report:
    """Train an attacker against `victim`, then measure it beside the scripted ones.

    Without `steps`, it trains for as long as the market takes. The policy is kept only if `out`
    names a run folder. With `resume`, that may hold this same run, unfinished. Bad input raises
    `InputError` first.
    """
    evaluation, name = Evaluation.prepare(scenario, keywords), policy_name(victim)
    steps, settings = attacker_training(steps, algo, hyperparameters)
    with about(source_name(scenario)):
        settings.check_size(evaluation.scenario, len(attack_actions(evaluation.scenario)))
    with about("victim"):
        loaded = seat_policy(victim, evaluation.scenario, 0, evaluation.loading)
    asked = {"victim": name, "steps": steps, **settings.asked()}
    if evaluation.out is not None:  # This comes before any play, which may change an object.
        asked[FINGERPRINTS] = {name: fingerprint(victim, [loaded.policy])}
    policy = evaluation.victim(loaded, name)
    # A run that an earlier release began has weights for the usual observations alone.
    begun = run_in(evaluation.out) if resume else {}
    history = profile(policy).has_memory and (not begun or begun.get("history", False))
    asked |= {"history": True} if history else {}
    with evaluation.open_run("attack", resume, **asked) as folder:
        if folder and folder.finished:
            return stored_result(folder.path, Report)

        # This imports torch, which takes seconds, so it waits until the input is known to be good.
        from pseudomarket_env.training.learning.attacker import StoppingTargets, train_attacker

        rivals = evaluation.usual_attackers(policy)
        evaluation = evaluation.paced([policy], len(rivals))
        opposition = evaluation.opposition(policy, rivals)
        length = steps or StoppingTargets(opposition.bounds, list(opposition.attackers.values()))
        trained = train_attacker(
            evaluation.scenario,
            policy,
            length,
            settings,
            evaluation.seed,
            folder,
            evaluation.progress,
            history=history,
        )
        if folder:
            role = attacker_role(history)
            folder.write_policy(ARCHIVE, trained.archive, role, evaluation.scenario)
        opposition.attackers["learned"] = trained.policy
        report = evaluation.report(name, policy, opposition, trained.record)
        return store(report, folder)
