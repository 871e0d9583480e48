"""Warns where an imported scenario would give figures that say little about its log."""

import math
from collections.abc import Iterator

import numpy as np

from pseudomarket_env.errors import shown
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.ideal_utility import planned_requests
from pseudomarket_env.scenarios.labels import counted
from pseudomarket_env.scenarios.logged_demands import end_rounds
from pseudomarket_env.scenarios.model import MAX_ROUNDS, Bidder, Period, Scenario
from pseudomarket_env.training.logs.fitting import Fit
from pseudomarket_env.training.logs.jobs import CANCELLED, Jobs
from pseudomarket_env.training.logs.suggestions import ENOUGH_ROUNDS, FEW_ROUNDS
from pseudomarket_env.training.logs.times import DAY, WARNING, flag_text, length_text

_MOST_CAPPED, _NEARLY_ALL = 1 / 3, 0.9
_PERIODS: tuple[Period, ...] = ("training", "evaluation")


def warnings_about(
    scenario: Scenario, jobs: Jobs, fitted: Fit, round_seconds: float, is_slurm: bool
) -> list[str]:
    """Return the warnings about a fitted scenario. Each says what is wrong, and how to mend it.

    They advise no length of round but the suggested one, so that they cannot contradict each other.
    """
    span, suggested = max(jobs.times) - min(jobs.times), fitted.suggested_round
    other_round = flag_text("round", length_text(suggested))
    shorter = suggested < round_seconds and span / suggested >= ENOUGH_ROUNDS
    capped = fitted.capped > _MOST_CAPPED
    found = [
        *_no_rival(scenario, len(jobs.names), is_slurm),
        *_too_short(scenario, span, other_round if shorter else None, is_slurm),
        *_unaffordable(scenario, may_cap=not capped),
        *_absent(scenario),
    ]
    if capped:
        mend = f"Pass {other_round}" if suggested > round_seconds else "Raise --max-duration"
        if fitted.capped > _NEARLY_ALL:
            typical = length_text(float(np.median(jobs.lengths)))
            mend += (
                f". If a typical job is not {typical} long, check --time-unit or --duration-unit"
            )
        found.append(
            f"the cap removed {fitted.capped:.0%} of the rounds that the bidders asked for, so the "
            f"scenario's demand is far lighter than the log's. {mend}."
        )
    if jobs.dropped[CANCELLED] > len(jobs.times):
        found.append("most rows were dropped as cancelled. To keep them, list them in --where.")
    if jobs.mostly_unreadable:
        found.append("half the rows or more could not be read, and were skipped. Mend them.")
    return [WARNING + warning for warning in found]


def _no_rival(scenario: Scenario, users: int, is_slurm: bool) -> Iterator[str]:
    """Warn if the scenario has a single bidder."""
    if len(scenario.seats) < 2:
        export = "Run sacct with -a" if is_slurm else "Check --user-column, or export all users"
        yield f"the victim has no rival. {'Raise --top' if users > 1 else export}."


def _too_short(scenario: Scenario, span: float, flag: str | None, is_slurm: bool) -> Iterator[str]:
    """Warn if an episode or the whole log has too few rounds."""
    if scenario.log and min(scenario.rounds, scenario.log.rounds) < FEW_ROUNDS:
        export = "Without -S, sacct exports only today. " if is_slurm and span < DAY else ""
        yield (
            f"the jobs begin within {length_text(span)}, or {counted(scenario.log.rounds, 'round')}"
            f", and an episode has {scenario.rounds:,}. That is too few to learn much from. "
            f"{export}Export a longer period{f', or pass {flag}' if flag else ''}."
        )


def _unaffordable(scenario: Scenario, may_cap: bool) -> Iterator[str]:
    """Warn if the victim's demands are worthless, or her whole budget cannot pay for one."""
    seat, reserve = scenario.seats[0], millionths(scenario.reserve)
    wanted = [
        (demand.duration, chance * demand.probability * demand.value * demand.duration)
        for demand, chance in zip(seat.bidder.demand, planned_requests(scenario), strict=True)
    ]
    if not (total := sum(worth for _, worth in wanted)):
        yield "none of the victim's jobs has a value. Check --value-column, or choose a --target."
    elif scenario.mechanism.is_default and (
        lost := [(k, worth) for k, worth in wanted if worth and k * reserve > seat.budget]
    ):
        longest, part = max(lost)[0], sum(worth for _, worth in lost) / total
        enough = math.ceil(10 * longest * scenario.reserve / (seat.share * scenario.items))
        more = "export a longer period" if scenario.replay else f"--set rounds={enough}"
        yield (
            f"the victim's {seat.budget / MILLION:g} credits cannot pay for a booking of "
            f"{counted(longest, 'round')}, so {part:.0%} of her ideal utility is out of her reach. "
            f"Lower {'--max-duration or ' * may_cap}--top"
            f"{f', or {more}' if enough <= MAX_ROUNDS else ''}."
        )


def _absent(scenario: Scenario) -> Iterator[str]:
    """Warn if the victim has no demand in the log's training or evaluation period."""
    if not scenario.log:
        return
    log, (victim, *rivals) = scenario.log, scenario.bidders

    def missing(bidder: Bidder) -> list[Period]:
        ends = end_rounds(log.demands.get(bidder.name, ""))
        return [period for period in _PERIODS if not any(end in log.span(period) for end in ends)]

    if periods := missing(victim):
        present = [rival.name for rival in rivals if not missing(rival)]
        other = f"{flag_text('target', present[0])}, or " if present else ""
        yield (
            f"{shown(victim.name)} has no demand in the log's {periods[0]} period, so --replay "
            f"cannot judge her. For that, pass {other}--since and --until around her jobs."
        )
