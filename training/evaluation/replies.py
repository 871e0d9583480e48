"""What a bidder gains by leaving her policy, while everyone else keeps theirs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pseudomarket_env.agents.solvers.equilibrium import Reply
from pseudomarket_env.market.game import Lineup
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.evaluation.welfare import episode_totals


class Played(NamedTuple):
    """Her ratio with her own policy and with the reply, and the difference, episode by episode."""

    own: Estimate
    reply: Estimate
    gain: Estimate


def as_ratio(scenario: Scenario, seat: int, utility: float) -> float:
    """Over her ideal for the whole horizon. Without a demand she has neither, and this is 0."""
    return utility / ((ideal_plan(scenario, seat).utility or 1) * scenario.rounds)


def exact_gains(scenario: Scenario, replies: Sequence[Reply]) -> list[float]:
    """By seat, in units of her ratio. NashConv is their sum."""
    return [
        as_ratio(scenario, seat, max(0.0, reply.best_utility - reply.utility))
        for seat, reply in enumerate(replies)
    ]


def play_replies(
    scenario: Scenario,
    lineup: Lineup,
    replies: dict[int, Policy],
    episodes: int,
    seed: np.random.SeedSequence,
    advance: Callable[[float], None],
) -> dict[int, Played]:
    """Play the lineup, and again with each reply in its seat, on the same demands.

    A reply's seat must be the first of its run in the lineup.
    """
    lineups = [lineup, *(_replaced(lineup, seat, reply) for seat, reply in replies.items())]
    played = dict.fromkeys(replies, Played(Estimate(), Estimate(), Estimate()))
    batches, done = (episode_totals(scenario, each, episodes, seed) for each in lineups), 0
    advance(0)
    for usual, *others in zip(*batches, strict=True):
        for seat, totals in zip(replies, others, strict=True):
            scale = as_ratio(scenario, seat, 1)
            own, reply = usual.utility[:, seat] * scale, totals.utility[:, seat] * scale
            played[seat] = Played(*map(Estimate.including, played[seat], (own, reply, reply - own)))
        done += len(usual.utility)
        advance(done / episodes)
    return played


def _replaced(lineup: Lineup, seat: int, policy: Policy) -> Lineup:
    """In the order of the seats, so that the others mostly toss the same coins as before."""
    changed = {}
    for seats, usual in lineup.items():
        if seats.start == seat:
            changed[seats[:1]] = policy
            seats = seats[1:]
        if seats:
            changed[seats] = usual
    return changed
