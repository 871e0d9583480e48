"""The `attack` command, as a function."""

from collections.abc import Mapping
from typing import Any, Unpack

from pseudomarket_env.agents.loading.catalog import PolicySource, policy_name, seat_policy
from pseudomarket_env.agents.loading.fingerprints import fingerprint
from pseudomarket_env.agents.loading.run_folders import ARCHIVE, AttackerRole
from pseudomarket_env.envs.attack_game import attack_actions
from pseudomarket_env.errors import about
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.loading import ScenarioSource, source_name
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.keywords import (
    JudgingKeywords,
    shared_keywords,
)
from pseudomarket_env.training.learning.customising import Customised
from pseudomarket_env.training.learning.made_policies import check_customised, holding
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
    team: bool = False,
    callback: Any = None,
    policy_kwargs: Mapping[str, Any] | None = None,
    resume: bool = False,
    **keywords: Unpack[JudgingKeywords],
) -> Report:
    """Train an attacker against `victim`, then measure it beside the scripted ones.

    Args:
        scenario: The market. Its first bidder is the victim, unless `seat` names another.
        victim: Her policy.
        algo: "maskable-ppo", which is the default, "ppo", "a2c" or "dqn".
        hyperparameters: Changes to that algorithm's defaults.
        steps: How long to train. By default, for as long as the market takes.
        team: Train one network that each rival plays from her own observation, in place of one
            attacker who runs them all. A step is then one rival's bid.
        callback: A stable-baselines3 callback, or a list. One that returns False ends the
            training, and what was learned until then is measured.
        policy_kwargs: Options for the network, as stable-baselines3 takes them.
        resume: Go on with this same run, if `out` holds it unfinished.
        **keywords: Those that the commands share. A run folder is written only if `out` names one.

    Returns:
        The victim's ratio against each attacker, with the trained one as `policy`.

    Raises:
        InputError: On bad input, before any training.

    Example:
        >>> report = attack("duel", steps=1, episodes=10)
        >>> hasattr(report.policy, "bid")
        True
    """
    evaluation, name = Evaluation.prepare(scenario, keywords), policy_name(victim)
    market, storing = evaluation.scenario, evaluation.out is not None
    steps, settings = attacker_training(steps, algo, hyperparameters)
    with about(source_name(scenario)):
        rows = len(market.seats) - 1 if team else 1
        settings.check_size(market, len(attack_actions(market)), rows)
    with about("victim"):
        loaded = seat_policy(victim, market, 0, evaluation.loading)
    asked = {"victim": name, "steps": steps, "team": bool(team) or None, **settings.asked()}
    if storing:  # This comes before any play, which may change an object.
        asked[FINGERPRINTS] = {name: fingerprint(victim, [loaded.policy])}
    policy = evaluation.victim(loaded, name)
    # A run that an earlier release began has weights for the usual observations alone.
    begun = run_in(evaluation.out) if resume else {}
    role: AttackerRole = "team" if team else "attacker"
    if not team and profile(policy).has_memory and (not begun or begun.get("history", False)):
        role, asked["history"] = "attacker-with-history", True
    custom = Customised(callback, policy_kwargs)
    asked |= check_customised(custom, settings, role, market, storing)
    with evaluation.open_run("attack", resume, **asked) as folder:
        if folder and folder.finished:
            return stored_result(folder.path, Report)

        # This imports torch, which takes seconds, so it waits until the input is known to be good.
        from pseudomarket_env.training.learning.attacker import (
            Recipe,
            StoppingTargets,
            train_attacker,
        )

        rivals = evaluation.usual_attackers(policy)
        evaluation = evaluation.paced([policy], len(rivals))
        opposition = evaluation.opposition(policy, rivals)
        length = steps or StoppingTargets(opposition.bounds, list(opposition.attackers.values()))
        recipe = Recipe(settings, evaluation.seed, role, custom)
        trained = train_attacker(market, policy, length, recipe, folder, evaluation.progress)
        if folder:
            folder.write_policy(ARCHIVE, trained.archive, role, market)
        opposition.attackers["learned"] = trained.policy
        report = evaluation.report(name, policy, opposition, trained.record)
        return holding(store(report, folder), role, trained.actor, market)
