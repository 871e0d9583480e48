"""The `selfplay` command, as a function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from pseudomarket_env.actions import DiscreteActions
from pseudomarket_env.agents import stored
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import RandomBidder
from pseudomarket_env.agents.small_game import state_limit
from pseudomarket_env.defaults import DEFAULT_MAX_STATES, DEFAULT_SELFPLAY_STEPS
from pseudomarket_env.errors import InputError, about, whole_number
from pseudomarket_env.ideal import ideal_plan
from pseudomarket_env.loading import ScenarioSource, load_scenario, source_name
from pseudomarket_env.policy import Policy
from pseudomarket_env.replay import in_period
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.lines import exact_lines
from pseudomarket_env.training.outcomes import Outcome, episode_totals, outcome
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.report import Result, Training
from pseudomarket_env.training.results import stored_result
from pseudomarket_env.training.run_folder import Folder, open_run
from pseudomarket_env.training.seeds import MAX_SEED, Purpose, stream
from pseudomarket_env.training.settings import MAX_STEPS, SelfPlaySettings, checked_settings
from pseudomarket_env.training.simulation import MAX_EPISODES, episodes_for

_REPORT_BIDS = 4_000_000


@dataclass(frozen=True)
class SelfPlayReport(Result):
    """The market under the learned policy, under the robust one, and under random bids."""

    scenario: Scenario
    seed: int
    episodes: int
    outcomes: tuple[Outcome, ...]
    worst_case: float | None
    """The learned policy's, in the first seat and losing ties."""
    worst_case_is_lower_bound: bool
    robust_worst_case: float | None
    notes: tuple[str, ...]
    training: Training

    def outcome(self, policy: str) -> Outcome:
        """That of "learned", "robust" or "random"."""
        return {each.policy: each for each in self.outcomes}[policy]


def selfplay(
    scenario: ScenarioSource = "telescope",
    *,
    overrides: Mapping[str, Any] | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int = DEFAULT_SELFPLAY_STEPS,
    episodes: int | None = None,
    seed: int = 0,
    max_states: int = DEFAULT_MAX_STATES,
    out: Folder | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
) -> SelfPlayReport:
    """Train one policy in all the seats, and measure the market that results.

    The policy is kept only if `out` names a run folder. Bad input raises `InputError` first.
    """
    market = in_period(load_scenario(scenario, **(overrides or {})), "evaluation")
    with about(source_name(scenario)):
        stored.describe("bidder", market)
        past = in_period(market, "training")
        if not any(ideal_plan(past, seats.start).utility for seats in market.groups):
            raise InputError("bidders: nobody has a demand, so there is nothing to learn.")
    if episodes is None:
        episodes = episodes_for(market, _REPORT_BIDS // min(len(market.seats), 20))
    episodes = whole_number("episodes", episodes, 2, MAX_EPISODES)
    steps, seed = (
        whole_number("steps", steps, 1, MAX_STEPS),
        whole_number("seed", seed, 0, MAX_SEED),
    )
    settings = checked_settings(SelfPlaySettings, hyperparameters)
    max_states = state_limit(max_states)
    with about(source_name(scenario)):
        settings.check_size(market, len(DiscreteActions(market)), per_seat=True)
    asked = {"seed": seed, "episodes": episodes, "steps": steps, "max_states": max_states}
    with open_run(out, "selfplay", market, resume, **asked, **settings.asked()) as folder:
        if folder and folder.finished:
            return stored_result(folder.path, SelfPlayReport)

        # These import torch.
        from pseudomarket_env.agents.learned import LearnedBidder
        from pseudomarket_env.training.selfplay_training import train_shared

        chooser, training, archive = train_shared(market, steps, settings, seed, folder, progress)
        if folder:
            folder.write_policy(stored.ARCHIVE, archive, "bidder", market)
        makers: dict[str, Callable[[int], Policy]] = {
            "learned": partial(LearnedBidder, chooser, market),
            "robust": partial(RobustBidder, market),
            "random": lambda seat: RandomBidder(market),
        }
        outcomes = []
        for done, (name, make) in enumerate(makers.items()):
            progress("Evaluating", done / len(makers))
            batches = episode_totals(market, make, episodes, stream(seed, Purpose.REPORT))
            outcomes.append(outcome(name, market, batches))
        progress("Evaluating", 1.0)

        worst = _worst_cases(market, makers["learned"](0), max_states, progress)
        report = SelfPlayReport(market, seed, episodes, tuple(outcomes), *worst, training)
        if folder:
            from pseudomarket_env.training.selfplay_figure import (
                selfplay_figure,  # imports matplotlib
            )

            folder.write("figure.png", selfplay_figure(report))
            folder.write_report(report)
    return report


def _worst_cases(
    scenario: Scenario, policy: Policy, max_states: int, progress: Progress
) -> tuple[float | None, bool, float | None, tuple[str, ...]]:
    if len(scenario.seats) < 2 or ideal_plan(scenario).utility == 0:
        return None, False, None, ("No worst case: the first bidder has no demand or no rival.",)
    lines = exact_lines(scenario, policy, max_states, False, progress)
    notes = tuple(note for note in lines.notes if "worst case" in note)
    return lines.worst, lines.lower_bound, lines.robust_worst, notes
