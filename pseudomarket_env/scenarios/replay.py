"""Splits a replayed log into a period to train on and a later one to measure on."""

import re
from collections.abc import Iterable

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import Bidder, Demand, Period, Scenario
from pseudomarket_env.scenarios.overrides import plain_key


def in_period(scenario: Scenario, period: Period) -> Scenario:
    """Return the scenario that replays one period of its log. Without `replay`, it is unchanged.

    Each bidder's `demand` becomes her frequencies in that period, so that her ratio is measured
    against what she could have had then. She cannot know the future, so her `belief` becomes her
    frequencies in the training period. Her `persistence` is estimated on the training period too,
    unless it is written. It does not affect replayed demands, but tells the attacker how long to
    trust what it has seen.
    """
    if not scenario.replay:
        return scenario
    bidders = []
    for bidder in scenario.bidders:
        past = logged_places(scenario, bidder, "training")
        refitted = {
            "demand": frequencies(bidder, logged_places(scenario, bidder, period)),
            "belief": frequencies(bidder, past),
        }
        written = bidder.model_dump(exclude_unset=True)
        bidders.append({"persistence": persistence_of(past)} | written | refitted)
    return load_scenario(scenario, bidders=bidders, period=period)


def check_can_be_fitted(scenario: Scenario, overrides: Iterable[str]) -> None:
    """Refuse a written key that a command would overwrite by measuring with `in_period`.

    `overrides` are the keys that the user has set. A file lists each demand with a probability,
    which serves without `replay`, so only an override of one is refused.
    """
    if not scenario.replay:
        return
    if "period" in scenario.model_fields_set and scenario.period != "evaluation":
        raise InputError(
            "period: a command trains on the log's training period, and measures on the rest. "
            "Leave this key out, or set log.training_share."
        )
    for key in overrides:
        if re.search(r"\.demand(\.\d+(\.probability)?)?$", plain_key(key)):
            raise InputError(
                f"{key}: in a replay, a demand's probability is its frequency in the log. Leave "
                "this key out, or play without replay."
            )
    for place, bidder in enumerate(scenario.bidders):
        if bidder.belief is not None and list(bidder.belief) != frequencies(
            bidder, logged_places(scenario, bidder, "training")
        ):
            raise InputError(
                f"bidders.{place}.belief: in a replay, a bidder plans with her frequencies in the "
                f"training period. Set bidders.{place}.belief=null, or play without replay."
            )


def as_fitted(scenario: Scenario) -> Scenario:
    """Return a replayed scenario's counterpart that draws demands independently in each round.

    Each bidder's distribution is her frequencies over the whole log.
    """
    whole = in_period(scenario, "all")
    plain = {"belief": None, "persistence": 0}
    bidders = [bidder.model_dump(exclude_unset=True) | plain for bidder in whole.bidders]
    return load_scenario(whole, bidders=bidders, replay=False)


def persistence_of(places: Ints) -> float:
    """Estimate `persistence` from a sequence of demands, coded as `logged_places` codes them.

    If a round repeats the last with probability p, and two independent draws agree with probability
    c, then neighbouring rounds agree with probability p + (1 - p) c. This solves for p, using the
    observed frequencies.
    """
    by_chance = float(((np.bincount(places) / max(len(places), 1)) ** 2).sum())
    if len(places) < 2 or by_chance == 1:
        return 0.0
    # Rounds beyond the log count as empty. Otherwise a lone demand at its edge would differ from
    # only one neighbour, and so look like half a burst.
    agreeing = 1 - np.count_nonzero(np.diff(places, prepend=0, append=0)) / (len(places) - 1)
    return round(max(0.0, float(agreeing - by_chance) / (1 - by_chance)), 3)


def logged_places(scenario: Scenario, bidder: Bidder, period: Period) -> Ints:
    """Return the bidder's demand in each round of the period: 0 for none, or its index plus 1."""
    assert scenario.log is not None
    rounds, kinds = scenario.logged(bidder)
    places, span = np.zeros(scenario.log.rounds, dtype=np.int64), scenario.log.span(period)
    places[rounds] = kinds + 1
    return places[span.start : span.stop]


def frequencies(bidder: Bidder, places: Ints) -> list[Demand]:
    """Return the bidder's demands, each with its frequency in `places` as its probability."""
    shares = np.bincount(places, minlength=len(bidder.demand) + 1)[1:] / max(len(places), 1)
    return [
        Demand(value=demand.value, duration=demand.duration, probability=share)
        for demand, share in zip(bidder.demand, shares.tolist(), strict=True)
    ]
