"""The `selfplay` command, as a function."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Unpack

from pseudomarket_env.agents.loading.run_folders import ARCHIVE, describe
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import RandomBidder
from pseudomarket_env.defaults import DEFAULT_SELFPLAY_STEPS
from pseudomarket_env.errors import InputError, UnavailableError, about, whole_number
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario, source_name
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.bounds import Bounds, exact_bounds
from pseudomarket_env.training.evaluation.certificates import checked
from pseudomarket_env.training.evaluation.episodes import episodes_for
from pseudomarket_env.training.evaluation.replies import confirmed_replies, exact_gains
from pseudomarket_env.training.evaluation.victim_evaluation import measuring_limits
from pseudomarket_env.training.evaluation.welfare import episode_totals, everyone, outcome
from pseudomarket_env.training.keywords import (
    MeasuringKeywords,
    shared_keywords,
)
from pseudomarket_env.training.learning.settings import (
    MAX_STEPS,
    SelfPlaySettings,
    checked_settings,
)
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.selfplay import SelfPlayReport
from pseudomarket_env.training.results.worst_case import stored_fields
from pseudomarket_env.training.runs.records import stored_result
from pseudomarket_env.training.runs.run_folder import open_run, store
from pseudomarket_env.training.seeds import Purpose, stream

_REPORT_BIDS = 4_000_000
_ON_THE_WORST_CASE = (NoteCode.NO_WORST_CASE, NoteCode.SCOPE, NoteCode.WITHDRAWN)


@shared_keywords
def selfplay(
    scenario: ScenarioSource = "telescope",
    *,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int = DEFAULT_SELFPLAY_STEPS,
    resume: bool = False,
    **keywords: Unpack[MeasuringKeywords],
) -> SelfPlayReport:
    """Train one policy in all the seats, and measure the market that results.

    The policy is kept only if `out` names a run folder. Bad input raises `InputError` first.
    """
    market = in_period(load_scenario(scenario, **(keywords["overrides"] or {})), "evaluation")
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
        settings.check_size(market, len(DiscreteActions(market)), per_seat=True)
    asked = {"seed": seed, "episodes": episodes, "steps": steps, "max_states": max_states}
    with open_run(
        keywords["out"], "selfplay", market, resume, **asked, **settings.asked()
    ) as folder:
        if folder and folder.finished:
            return stored_result(folder.path, SelfPlayReport)

        # These import torch.
        from pseudomarket_env.agents.networks.policies import Network, network_policy
        from pseudomarket_env.training.learning.selfplay import train_shared

        actor, training, archive = train_shared(market, steps, settings, seed, folder, progress)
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

        bounds = _first_seats_bounds(market, makers["learned"](0), max_states, seed, progress)
        notes = [note.text for note in bounds.notes if note.code in _ON_THE_WORST_CASE]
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
            **stored_fields(bounds.worst),
            robust_worst_case=bounds.robust_worst,
            notes=tuple(notes),
            training=training,
            nash_conv=gaps[0] if gaps else None,
            robust_nash_conv=gaps[1] if gaps else None,
        )
        return store(report, folder)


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


def _first_seats_bounds(
    scenario: Scenario, policy: Policy, max_states: int, seed: int, progress: Progress
) -> Bounds:
    if len(scenario.seats) < 2 or ideal_plan(scenario).utility == 0:
        text = "No worst case: the first bidder has no demand or no rival."
        return Bounds(False, notes=(Note(NoteCode.NO_WORST_CASE, text),))
    losing_ties = load_scenario(scenario, ties="against_first")
    bounds = exact_bounds(losing_ties, policy, max_states, False, progress)
    return checked(bounds, losing_ties, policy, seed, progress)
