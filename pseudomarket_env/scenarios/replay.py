"""Splits a replayed log into a period to train on and a later one to measure on."""

import numpy as np

from pseudomarket_env.arrays import Ints
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import Bidder, Demand, Period, Scenario


def in_period(scenario: Scenario, period: Period) -> Scenario:
    """The scenario as it is played in one period of its log. Without `replay`, itself.

    Each bidder's `demand` becomes that period's frequencies, so that her ratio is against what she
    could have had then. She cannot know the future, so her `belief` is the training period's.
    That period's `persistence` tells the attacker how long to trust what it has seen.
    """
    if not scenario.replay:
        return scenario
    bidders = []
    for bidder in scenario.bidders:
        past = _places(scenario, bidder, "training")
        refitted = {
            "demand": _frequencies(bidder, _places(scenario, bidder, period)),
            "belief": _frequencies(bidder, past),
            "persistence": persistence_of(past),
        }
        bidders.append(bidder.model_dump(exclude_unset=True) | refitted)
    return load_scenario(scenario, bidders=bidders, period=period)


def as_fitted(scenario: Scenario) -> Scenario:
    """Return a replayed scenario with independent draws from its whole log's frequencies."""
    whole = in_period(scenario, "all")
    plain = {"belief": None, "persistence": 0}
    bidders = [bidder.model_dump(exclude_unset=True) | plain for bidder in whole.bidders]
    return load_scenario(whole, bidders=bidders, replay=False)


def persistence_of(places: Ints) -> float:
    """The chance of a repeat that would make neighbouring rounds agree as often as they do here."""
    by_chance = float(((np.bincount(places) / max(len(places), 1)) ** 2).sum())
    if len(places) < 2 or by_chance == 1:
        return 0.0
    # Rounds beyond the log count as empty. Otherwise a lone demand at its edge would differ from
    # only one neighbour, and so look like half a burst.
    agreeing = 1 - np.count_nonzero(np.diff(places, prepend=0, append=0)) / (len(places) - 1)
    return round(max(0.0, float(agreeing - by_chance) / (1 - by_chance)), 3)


def _places(scenario: Scenario, bidder: Bidder, period: Period) -> Ints:
    """For each round of the period, 0 or the place of her demand in her list, from 1."""
    assert scenario.log is not None
    rounds, kinds = scenario.logged(bidder)
    places, span = np.zeros(scenario.log.rounds, dtype=np.int64), scenario.log.span(period)
    places[rounds] = kinds + 1
    return places[span.start : span.stop]


def _frequencies(bidder: Bidder, places: Ints) -> list[Demand]:
    shares = np.bincount(places, minlength=len(bidder.demand) + 1)[1:] / max(len(places), 1)
    return [
        Demand(value=demand.value, duration=demand.duration, probability=share)
        for demand, share in zip(bidder.demand, shares.tolist(), strict=True)
    ]
