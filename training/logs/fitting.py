"""Fits a scenario to a log's jobs: chooses the bidders, and finds their demands in each round."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.errors import InputError, shown, suggestion
from pseudomarket_env.scenarios.labels import counted
from pseudomarket_env.scenarios.logged_demands import sequence_text
from pseudomarket_env.scenarios.model import MAX_ROUNDS, Log
from pseudomarket_env.scenarios.replay import persistence_of
from pseudomarket_env.training.logs.jobs import Jobs, user_key
from pseudomarket_env.training.logs.suggestions import OwnJobs, suggest
from pseudomarket_env.training.logs.times import moment_text
from pseudomarket_env.training.results.imported_log import LoggedBidder

_HORIZON = 500
_MOST_VALUES = 100


@dataclass(frozen=True)
class Fit:
    """A fitted scenario's keys, with its bidders and notes on what the fit left out."""

    data: dict[str, Any]
    bidders: tuple[LoggedBidder, ...]
    notes: list[str]
    capped: float
    """The fraction of the requested rounds that the cap on durations removed."""
    suggested_round: float


class Shaping(NamedTuple):
    """The user's choices for the fitted market. `longest` is the cap on durations, in rounds."""

    round_seconds: float
    top: int
    target: str | None
    by_usage: bool
    longest: int
    items: int


def fit(jobs: Jobs, shaping: Shaping) -> Fit:
    """Fit a scenario to the jobs. Rounds count from the first job of any user."""
    round_seconds, top, target, by_usage, longest, items = shaping
    users, times = np.asarray(jobs.users), np.asarray(jobs.times)
    start = times.min()
    if not (times.max() - start) / round_seconds < MAX_ROUNDS:
        raise InputError(
            f"it spans more than the limit of {MAX_ROUNDS:,} rounds. Use a longer --round, or look "
            f"for a job with a wrong date: they run from {moment_text(start)} to "
            f"{moment_text(times.max())}, and --since and --until can leave it out."
        )
    all_rounds = _whole_rounds(times - start, round_seconds, np.floor).astype(np.int64)
    rounds = int(all_rounds.max()) + 1
    # For each user, the number of different rounds in which she has a job.
    counts = np.bincount(np.unique(users.astype(np.int64) * rounds + all_rounds) // rounds)
    chosen, notes = _chosen(jobs.names, counts, top, target), []
    entries, sequences, bidders, owns, uncapped = [], {}, [], [], 0.0
    for user in chosen:
        name, own = jobs.names[user], np.flatnonzero(users == user)
        when = all_rounds[own]
        lengths, values = np.asarray(jobs.lengths)[own], np.asarray(jobs.values)[own]
        # Keep each round's longest job, and of equally long ones the most valuable.
        order = np.lexsort((values, lengths, when))
        kept = order[np.append(np.diff(when[order]) > 0, True)]
        needs = np.maximum(_whole_rounds(lengths[kept], round_seconds, np.ceil), 1)
        durations, worths = np.minimum(needs, longest).astype(np.int64), values[kept].tolist()
        owns.append(OwnJobs(times[own] - start, lengths))
        uncapped += float(needs.sum())
        if len(set(worths)) > _MOST_VALUES:
            worths = [float(f"{worth:.2g}") for worth in worths]
            notes.append(f"Rounded the values of {shown(name)} to two digits: they are too many.")
        kinds = list(zip(durations.tolist(), worths, strict=True))
        tally = sorted(Counter(kinds).items())
        demand = [
            {"value": v, "duration": d, "probability": f"{n}/{rounds}"} for (d, v), n in tally
        ]
        entries.append({"name": name, "demand": demand})
        sequences[name] = sequence_text(
            (r, *k) for r, k in zip(when[kept].tolist(), kinds, strict=True)
        )
        # Number the kind of demand in each round, with 0 for none, to estimate the persistence.
        places, numbers = (
            np.zeros(rounds, dtype=np.int64),
            {k: n for n, (k, _) in enumerate(tally, 1)},
        )
        places[when[kept]] = [numbers[kind] for kind in kinds]
        sizes = (len(own), len(kept), int((needs > longest).sum()), int(durations.sum()))
        bidders.append(LoggedBidder(name, *sizes, persistence_of(places)))

    weights = [bidder.usage if by_usage else 1 for bidder in bidders]
    for entry, weight in zip(entries, weights, strict=True):
        entry["share"] = f"{weight}/{sum(weights)}"
    log = Log(rounds=rounds, demands=sequences)
    horizon = max(1, min(_HORIZON, len(log.span("evaluation"))))
    data = {"rounds": horizon, "items": items, "reserve": 2, "replay": False}
    covered = sum(float(own.lengths.sum()) for own in owns) / float(np.sum(jobs.lengths))
    capped = 1 - sum(bidder.usage for bidder in bidders) / uncapped
    suggested = suggest(owns, float(times.max() - start), longest)
    notes = [
        *_losses(bidders, len(users), len(counts), longest),
        f"The bidders' jobs take {covered:.0%} of all the jobs' time. The cap removed "
        f"{capped:.0%} of the rounds that they asked for. Job sizes, such as nodes or GPUs, are "
        "ignored.",
        suggested.note,
        *notes,
    ]
    return Fit(
        data | {"bidders": entries, "log": log.model_dump()},
        tuple(bidders),
        notes,
        capped,
        suggested.round_seconds,
    )


def _whole_rounds(seconds: Floats, round_seconds: float, direction: np.ufunc) -> Floats:
    """Convert seconds to whole rounds, rounding in `direction`.

    Floating-point error is removed first, so that 0.3 hours is exactly one round of 18 minutes.
    """
    rounds: Floats = direction(np.round(np.minimum(seconds / round_seconds, 1e15), 7))
    return rounds


def _chosen(names: list[str], counts: Ints, top: int, target: str | None) -> list[int]:
    """Return the `top` users with a demand in the most rounds, with any `target` first.

    Users with equal counts are ordered by name.
    """
    keys = [user_key(name) for name in names]
    ranked = sorted(range(len(names)), key=lambda user: (-counts[user], keys[user]))
    if target is None:
        return ranked[:top]
    wanted = [key for key in map(user_key, (target, f"user {target}")) if key in keys]
    if not wanted:
        hint = suggestion(target, [names[user] for user in ranked[:5000]])
        raise InputError(f"target: no user {shown(target)} has a job. {hint}")
    first = keys.index(wanted[0])
    return [first, *(user for user in ranked if user != first)][:top]


def _losses(bidders: list[LoggedBidder], jobs: int, users: int, longest: int) -> list[str]:
    kept_jobs = sum(bidder.jobs for bidder in bidders)
    merged = kept_jobs - sum(bidder.demands for bidder in bidders)
    others = counted(users - len(bidders), "other user")
    capped = sum(bidder.capped for bidder in bidders)
    return [
        f"Dropped {counted(jobs - kept_jobs, 'job')} of {others}.",
        f"Merged {counted(merged, 'job')} into the longest of the same user and round.",
        f"Capped {counted(capped, 'demand')} at {counted(longest, 'round')}.",
    ]
