"""Measures what a bidder gains by deviating from her policy while the others keep theirs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pseudomarket_env.agents.solvers.equilibrium import Reply, best_replies
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.market.game import Lineup
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.certificates import (
    chance_margin,
    check_episodes,
    rules_mismatch,
)
from pseudomarket_env.training.evaluation.episodes import batching
from pseudomarket_env.training.evaluation.estimates import Estimate, Gains
from pseudomarket_env.training.evaluation.welfare import episode_totals
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.seeds import Purpose, stream


class Played(NamedTuple):
    """A bidder's measured ratio with her own policy and with a reply, and the paired difference."""

    own: Estimate
    reply: Estimate
    gain: Estimate


def as_ratio(scenario: Scenario, seat: int, utility: float) -> float:
    """Divide an episode's utility by the bidder's ideal utility over the whole horizon.

    A bidder with no demand has neither, and gets 0.
    """
    return utility / ((ideal_plan(scenario, seat).utility or 1) * scenario.rounds)


def exact_gains(scenario: Scenario, replies: Sequence[Reply]) -> list[float]:
    """Return each seat's gain from its best reply, as a ratio. NashConv is their sum."""
    return [
        as_ratio(scenario, seat, max(0.0, reply.best_utility - reply.utility))
        for seat, reply in enumerate(replies)
    ]


def confirmed_replies(
    scenario: Scenario, lineup: Lineup, max_states: int, seed: int, progress: Progress
) -> list[Reply]:
    """Return the exact best replies of two bidders, after checking them against real play.

    `lineup` must have a separate entry for each of the two seats.

    Raises:
        UnavailableError: If the replies cannot be computed, or real play contradicts them.
    """
    policies = list(lineup.values())
    replies = best_replies(scenario, policies, max_states, partial(progress, "Best replies"))
    if reason := rules_mismatch(scenario):
        raise UnavailableError(reason)
    wanting = [seat for seat in range(2) if ideal_plan(scenario, seat).utility > 0]
    checks = play_replies(
        scenario,
        lineup,
        {seat: replies[seat].policy for seat in wanting},
        check_episodes(scenario),
        stream(seed, Purpose.CHECK),
        partial(progress, "Checking"),
    )
    for seat, played in checks.items():
        for measured, utility in zip(played[:2], replies[seat][:2], strict=True):
            ratio = as_ratio(scenario, seat, utility)
            if abs(measured.mean - ratio) > chance_margin(measured, ratio):
                raise UnavailableError(
                    f"the policies' probabilities give seat {scenario.numbers[seat]} a ratio of "
                    f"{ratio:.3f}, but play gives {measured.mean:.3f}. One has memory, or bids "
                    "otherwise than it states"
                )
    return replies


def play_replies(
    scenario: Scenario,
    lineup: Lineup,
    replies: dict[int, Policy],
    episodes: int,
    seed: np.random.SeedSequence,
    advance: Callable[[float], None],
) -> dict[int, Played]:
    """Play the lineup, and again with each reply in its seat, on the same demands.

    A reply's seat must be the first of one of the lineup's ranges of seats.
    """
    lineups = [lineup, *(_replaced(lineup, seat, reply) for seat, reply in replies.items())]
    played = {
        seat: Played(*[Estimate(gains=Gains.in_ratio(scenario, seat))] * 3) for seat in replies
    }
    plan, done = batching(scenario, episodes, lineup.values()), 0
    batches = (episode_totals(scenario, each, episodes, seed, plan=plan) for each in lineups)
    advance(0)
    for usual, *others in zip(*batches, strict=True):
        for seat, totals in zip(replies, others, strict=True):
            scale = as_ratio(scenario, seat, 1)
            own, reply = usual.utility[:, seat] * scale, totals.utility[:, seat] * scale
            samples = zip(played[seat], (own, reply, reply - own), strict=True)
            played[seat] = Played(*(before.including(new, plan.cuts) for before, new in samples))
        done += len(usual.utility)
        advance(done / episodes)
    return played


def _replaced(lineup: Lineup, seat: int, policy: Policy) -> Lineup:
    """Return the lineup with `policy` in one seat.

    The seats stay in order, so that the other bidders mostly get the same random numbers as before.
    """
    changed = {}
    for seats, usual in lineup.items():
        if seats.start == seat:
            changed[seats[:1]] = policy
            seats = seats[1:]
        if seats:
            changed[seats] = usual
    return changed
