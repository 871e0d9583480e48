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
from pseudomarket_env.training.logs.jobs import CANCELLED, Jobs
from pseudomarket_env.training.logs.reading.columns import flag_text
from pseudomarket_env.training.logs.times import DAY, length_text, moment_text

FEW_ROUNDS = 100
_FEWEST_JOBS, _STRAYS, _EMPTY = 10, 0.05, 0.25
"""So small a part of the jobs over so large a part of the log's time lie apart from the rest."""
_PERIODS: tuple[Period, ...] = ("training", "evaluation")


def warnings_about(scenario: Scenario, jobs: Jobs, is_slurm: bool) -> list[str]:
    """Each says what is wrong, and how to mend it."""
    times = np.sort(np.asarray(jobs.times))
    found = [
        *_no_rival(scenario, len(jobs.names), is_slurm),
        *_too_short(scenario, float(times[-1] - times[0]), is_slurm),
        *_empty_end(times, "since"),
        *_empty_end(times[::-1], "until"),
        *_unaffordable(scenario),
        *_absent(scenario),
    ]
    if jobs.dropped[CANCELLED] > len(times):
        found.append("most rows were dropped as cancelled. To keep them, list them in --where.")
    return [f"Warning: {warning}" for warning in found]


def _no_rival(scenario: Scenario, users: int, is_slurm: bool) -> Iterator[str]:
    if len(scenario.seats) < 2:
        export = "Run sacct with -a" if is_slurm else "Check --user-column, or export all users"
        yield f"the victim has no rival. {'Raise --top' if users > 1 else export}."


def _too_short(scenario: Scenario, span: float, is_slurm: bool) -> Iterator[str]:
    if scenario.log and min(scenario.rounds, scenario.log.rounds) < FEW_ROUNDS:
        export = "Without -S, sacct exports only today. " if is_slurm and span < DAY else ""
        yield (
            f"the jobs begin within {length_text(span)}, or {counted(scenario.log.rounds, 'round')}"
            f", and an episode has {scenario.rounds:,}. That is too few to learn much from. "
            f"{export}Export a longer period, or use a shorter --round. If the log is longer than "
            "that, check --start-column and --time-unit."
        )


def _empty_end(times: np.ndarray, flag: str) -> Iterator[str]:
    """`times` are in order, from the end that `flag` would cut."""
    if len(times) < _FEWEST_JOBS:
        return
    apart, most = np.abs(times - times[0]), max(1, int(len(times) * _STRAYS))
    if apart[most] <= _EMPTY * apart[-1] or apart[most] == apart[-1]:
        return
    count = int(np.argmax(apart[most] - apart <= 2 * _STRAYS * (apart[-1] - apart[most])))
    edge = math.floor(times[count]) if flag == "since" else math.ceil(times[count])
    yield (
        f"the {'first' if flag == 'since' else 'last'} {apart[count] / apart[-1]:.0%} of the log's "
        f"time has only {counted(count, 'job')}, which thins out every demand. Pass "
        f"{flag_text(flag, moment_text(edge))}."
    )


def _unaffordable(scenario: Scenario) -> Iterator[str]:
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
            f"Lower --max-duration or --top{f', or {more}' if enough <= MAX_ROUNDS else ''}."
        )


def _absent(scenario: Scenario) -> Iterator[str]:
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
