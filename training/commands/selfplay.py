"""The `selfplay` command, as a function."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from pseudomarket_env.agents.loading.run_folders import ARCHIVE, describe
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import RandomBidder
from pseudomarket_env.defaults import DEFAULT_SELFPLAY_STEPS
from pseudomarket_env.errors import InputError, UnavailableError, about, whole_number
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.notes import NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.labels import import_notes
from pseudomarket_env.scenarios.loading import ScenarioSource, source_name
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.episodes import episodes_for
from pseudomarket_env.training.evaluation.replies import confirmed_replies, exact_gains
from pseudomarket_env.training.evaluation.victim_evaluation import (
    Evaluation,
    measuring_limits,
    planner_limit,
)
from pseudomarket_env.training.evaluation.welfare import episode_totals, everyone, outcome
from pseudomarket_env.training.keywords import (
    PlanningKeywords,
    scenario_of,
    shared_keywords,
)
from pseudomarket_env.training.learning.customising import Customised
from pseudomarket_env.training.learning.last_resort import attacked, learner_limit
from pseudomarket_env.training.learning.made_policies import check_customised, holding
from pseudomarket_env.training.learning.settings import (
    MAX_STEPS,
    SelfPlaySettings,
    checked_settings,
)
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.report import Report, coded_notes
from pseudomarket_env.training.results.selfplay import SelfPlayReport
from pseudomarket_env.training.results.worst_case import stored_fields
from pseudomarket_env.training.runs.records import stored_result
from pseudomarket_env.training.runs.run_folder import open_run, store
from pseudomarket_env.training.seeds import Purpose, stream

_REPORT_BIDS = 4_000_000
_ON_THE_WORST_CASE = (
    NoteCode.NO_WORST_CASE,
    NoteCode.SCOPE,
    NoteCode.WITHDRAWN,
    NoteCode.PLANNER,
    NoteCode.NO_PLANNER,
    NoteCode.LEARNER,
)


@shared_keywords
def selfplay(
    scenario: ScenarioSource = "telescope",
    *,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int = DEFAULT_SELFPLAY_STEPS,
    callback: Any = None,
    policy_kwargs: Mapping[str, Any] | None = None,
    resume: bool = False,
    **keywords: Unpack[PlanningKeywords],
) -> SelfPlayReport:
    """Train one policy in all the seats, and measure the market that results.

    One MaskablePPO network bids for every bidder, and each is rewarded with her own ratio. The last
    policy is kept. Its welfare is compared with that of "robust" and of random bids, and it is also
    attacked in the first seat, as `evaluate` would attack it.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        hyperparameters: Changes to the learner's defaults, such as `{"ent_coef": 0.02}`. The names
            follow stable-baselines3. None changes nothing.
        steps: How many bids to train on, counted over all the seats and rounded up to whole
            rollouts.
        callback: A stable-baselines3 callback, or a list of them. If one returns False, training
            ends and what was learned so far is measured. None adds no callback.
        policy_kwargs: Options for the network, as stable-baselines3 takes them. With `out`, classes
            of your own are refused, because a run folder must open without running code. None gives
            two hidden layers with ReLU.
        resume: Whether `out` may already hold this same run. An unfinished run is then continued
            from its last checkpoint, a finished one is returned as it was stored, and otherwise the
            run is started. The other arguments must match the run's.
        episodes: How many episodes to measure welfare and attacks on, at least 2. None measures
            welfare on about 4 million bids, and attacks as precisely as `evaluate` does.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        A `SelfPlayReport` with the market's welfare and each bidder's ratio, and the trained
        network as `policy`.

    Raises:
        InputError: On bad input, before any training.

    Example:
        This trains for a single small rollout. For a useful policy, leave out `brief`.

        >>> from pseudomarket_env.training import selfplay
        >>> brief = {"steps": 1, "hyperparameters": {"n_envs": 64}, "episodes": 20}
        >>> report = selfplay("duel", overrides={"rounds": 5}, **brief)
        >>> [outcome.policy for outcome in report.outcomes]
        ['learned', 'robust', 'random']
    """
    market = in_period(scenario_of(scenario, keywords), "evaluation")
    with about(source_name(scenario)):
        describe("bidder", market)
        past = in_period(market, "training")
        if not any(ideal_plan(past, seats.start).utility for seats in market.groups):
            raise InputError("bidders: nobody has a demand, so there is nothing to learn.")
    (episodes, seed, max_states), progress = measuring_limits(keywords), keywords["progress"]
    episodes = episodes or episodes_for(market, _REPORT_BIDS // min(len(market.seats), 20))
    steps = whole_number("steps", steps, 1, MAX_STEPS)
    settings = checked_settings(SelfPlaySettings, hyperparameters)
    with about(source_name(scenario)):
        settings.check_size(market, len(DiscreteActions(market)), len(market.seats))
    asked: dict[str, Any] = {
        "seed": seed,
        "episodes": episodes,
        "steps": steps,
        "max_states": max_states,
        "planner_states": planner_limit(keywords),
    }
    custom = Customised(callback, policy_kwargs)
    asked |= check_customised(custom, settings, "bidder", market, keywords["out"] is not None)
    with open_run(
        keywords["out"], "selfplay", market, resume, **asked, **settings.asked()
    ) as folder:
        if folder and folder.finished:
            return stored_result(folder.path, SelfPlayReport)

        # These import torch.
        from pseudomarket_env.agents.networks.policies import Network, network_policy
        from pseudomarket_env.training.learning.selfplay import train_shared

        actor, training, archive = train_shared(
            market, steps, settings, seed, folder, progress, custom
        )
        if folder:
            folder.write_policy(ARCHIVE, archive, "bidder", market)
        makers: dict[str, Callable[[int], Policy]] = {
            "learned": partial(network_policy, Network(actor), market),
            "robust": partial(RobustBidder, market),
            "random": lambda seat: RandomBidder(market),
        }
        outcomes = []
        for done, (name, make) in enumerate(makers.items()):
            progress("Evaluating", done / len(makers))
            lineup = everyone(market, make)
            batches = episode_totals(market, lineup, episodes, stream(seed, Purpose.REPORT))
            outcomes.append(outcome(name, market, batches))
        progress("Evaluating", 1.0)

        first, notes = _first_seats_report(market, makers["learned"](0), keywords)
        try:
            gaps = [
                _nash_conv(market, makers[name], max_states, seed, _named(progress, name))
                for name in ("learned", "robust")
            ]
        except UnavailableError as reason:
            gaps = []
            notes.append(f"No exact NashConv: {reason}. `equilibrium` gives a lower bound.")
        report = SelfPlayReport(
            market,
            seed,
            episodes,
            tuple(outcomes),
            **stored_fields(first.proven if first else None),
            robust_worst_case=first.robust_worst_case if first else None,
            strongest_attack=min(first.results, key=lambda row: row.ratio) if first else None,
            notes=(*notes, *(note.text for note in import_notes(market))),
            training=training,
            nash_conv=gaps[0] if gaps else None,
            robust_nash_conv=gaps[1] if gaps else None,
        )
        return holding(store(report, folder), "bidder", actor, market)


def _named(progress: Progress, policy: str) -> Progress:
    return lambda task, fraction: progress(f"{task}, {policy}", fraction)


def _nash_conv(
    scenario: Scenario,
    make: Callable[[int], Policy],
    max_states: int,
    seed: int,
    progress: Progress,
) -> float:
    lineup = {range(seat, seat + 1): make(seat) for seat in range(len(scenario.seats))[:2]}
    return sum(
        exact_gains(scenario, confirmed_replies(scenario, lineup, max_states, seed, progress))
    )


def _first_seats_report(
    scenario: Scenario, policy: Policy, keywords: PlanningKeywords
) -> tuple[Report | None, list[str]]:
    """Evaluate the policy in the first seat. Return the report and its notes on the worst case."""
    try:
        evaluation = Evaluation.prepare(scenario, keywords | {"overrides": None, "seat": None})
    except InputError as reason:
        return None, [f"No worst case: {str(reason).removeprefix('scenario: ')}"]
    steps = learner_limit(None, evaluation, usual=True)
    found = attacked(evaluation, policy, evaluation.usual_attackers(policy), steps)
    evaluation = replace(evaluation, progress=_named(evaluation.progress, "first seat"))
    report = evaluation.report("learned", policy, found.opposition, found.training)
    return report, [note.text for note in coded_notes(report) if note.code in _ON_THE_WORST_CASE]
