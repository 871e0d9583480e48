"""The `attack` command, as a function."""

from collections.abc import Mapping
from typing import Any, Unpack

from pseudomarket_env.agents.loading.catalog import PolicySource, policy_name, specify
from pseudomarket_env.agents.loading.fingerprints import fingerprint
from pseudomarket_env.agents.loading.run_folders import ARCHIVE, AttackerRole
from pseudomarket_env.envs.attack_game import attack_actions
from pseudomarket_env.errors import about
from pseudomarket_env.scenarios.loading import ScenarioSource, source_name
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.keywords import (
    JudgingKeywords,
    shared_keywords,
)
from pseudomarket_env.training.learning.customising import Customised
from pseudomarket_env.training.learning.last_resort import role_against, role_keys
from pseudomarket_env.training.learning.made_policies import check_customised, holding
from pseudomarket_env.training.learning.settings import AttackerSettings, attacker_training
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
    """Train an attacker against a victim, then measure it beside the scripted attackers.

    The attacker bids for all the victim's rivals, and is rewarded with minus the victim's utility.
    It starts from random weights. The victim loses all ties, and the report is measured on episodes
    that training never saw. docs/methods/training.md describes the learner.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        victim: The policy to attack: a built-in name, a run folder, a stable-baselines3 .zip,
            `module:attribute`, or a policy object. The default is the paper's Robust Bidding
            Policy.
        algo: "maskable-ppo", "ppo", "a2c" or "dqn". None means "maskable-ppo", the only one that
            has been tuned.
        hyperparameters: Changes to that algorithm's defaults, such as `{"ent_coef": 0.03}`. The
            names follow stable-baselines3. None changes nothing.
        steps: How many rounds to train for, rounded up to whole rollouts. None trains in stages
            that end at 0.5, 2, 6 and 16 million rounds, and stops once the attacker is close to the
            victim's worst case or has ceased to improve.
        team: Whether to train one network that each rival plays from her own observation, in place
            of one attacker that sees and runs them all. A step is then one rival's bid.
        callback: A stable-baselines3 callback, or a list of them. If one returns False, training
            ends and the best checkpoint so far is measured. None adds no callback.
        policy_kwargs: Options for the network, as stable-baselines3 takes them. With `out`, classes
            of your own are refused, because a run folder must open without running code. None gives
            two hidden layers with ReLU.
        resume: Whether `out` may already hold this same run. An unfinished run is then continued
            from its last checkpoint, a finished one is returned as it was stored, and otherwise the
            run is started. The other arguments must match the run's.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        A `Report` with the victim's ratio against each attacker. The trained attacker has the row
        "learned", and is the report's `policy`.

    Raises:
        InputError: On bad input, before any training.

    Example:
        This trains for a single rollout. Leave out `steps` for a strong attacker.

        >>> from pseudomarket_env.training import attack
        >>> report = attack("duel", overrides={"rounds": 10}, steps=1, episodes=20)
        >>> [row.attacker for row in report.results]
        ['idle', 'random', 'blocker', 'long-booker', 'sniper', 'learned']
        >>> report.training.algorithm, report.training.steps
        ('maskable-ppo', 8192)
    """
    evaluation, name = Evaluation.prepare(scenario, keywords), policy_name(victim)
    market, storing = evaluation.scenario, evaluation.out is not None
    steps, settings = attacker_training(steps, algo, hyperparameters)
    begun = run_in(evaluation.out) if resume else {}
    # A team that began with a single attacker's settings goes on with them.
    if (
        team
        and isinstance(settings, AttackerSettings)
        and begun.get("hyperparameters") != settings.model_dump()
    ):
        settings = settings.for_a_team()
    with about(source_name(scenario)):
        rows = len(market.seats) - 1 if team else 1
        settings.check_size(market, len(attack_actions(market)), rows)
    with about("victim"):
        specification = specify(victim, evaluation.loading.trust)
    policy = evaluation.victim(specification)
    asked = {"victim": name, "steps": steps, "team": bool(team) or None, **settings.asked()}
    if storing:
        asked[FINGERPRINTS] = {name: fingerprint(specification, policy, market)}
    role: AttackerRole = "team" if team else role_against(policy, market, begun)
    asked |= role_keys(role)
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
