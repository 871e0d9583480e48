"""Measures welfare, utilization and prices when every bidder plays for herself."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Floats
from pseudomarket_env.market.game import Game, Lineup
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Memory, profile
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.episodes import Batching, batching
from pseudomarket_env.training.evaluation.estimates import Estimate, Gains
from pseudomarket_env.training.results.selfplay import Measured, Outcome


class Totals(NamedTuple):
    """The totals of each episode in a batch.

    Attributes:
        utility: Each bidder's utility, shaped (episodes, seats).
        held: The rounds for which items were held within the horizon, summed over the bidders.
        booked: The rounds that were booked, including any past the horizon.
        paid: The credits that all the bidders paid.
    """

    utility: Floats
    held: Floats
    booked: Floats
    paid: Floats


def everyone(scenario: Scenario, make: Callable[[int], Policy]) -> Lineup:
    """Return a lineup with `make(seat)` for each range of interchangeable seats."""
    return {seats: make(seats.start) for seats in scenario.alike}


def episode_totals(
    scenario: Scenario,
    lineup: Lineup,
    episodes: int,
    seed: np.random.SeedSequence,
    tick: Callable[[], None] = lambda: None,
    plan: Batching | None = None,
) -> Iterator[Totals]:
    """Play the lineup, and yield each batch's totals. A seed gives any lineup the same demands."""
    batches, size, groups = plan or batching(scenario, episodes)
    game = Game(scenario, size, lineup)
    game.seed(seed)
    for batch in range(batches):
        if batch and any(profile(each).memory is Memory.UNDECLARED for each in lineup.values()):
            # Only a new copy of such a policy has forgotten the last batch.
            game, last = Game(scenario, size, lineup), game
            game.take_over(last)
        game.groups, market = groups or 1, game.market
        game.reset()
        utility, booked = np.zeros((2, *market.budgets.shape))
        for _ in range(scenario.rounds):
            tick()
            game.step()
            utility += market.utility
            booked += game.durations * market.won
        paid = (market.endowments - market.budgets) / MILLION
        sums = (part.sum(axis=1) for part in (booked - market.held, booked, paid))
        if (wanted := episodes - batch * size) > 0:
            yield Totals(*(part[:wanted] for part in (utility, *sums)))


def outcome(name: str, scenario: Scenario, batches: Iterator[Totals]) -> Outcome:
    """Summarise the batches as means with intervals, for the policy called `name`."""
    rounds, seats = scenario.rounds, range(len(scenario.seats))
    ideals = [ideal_plan(scenario, seat).utility for seat in seats]
    estimates = [Estimate(gains=Gains.of(scenario, scenario.groups, rounds)), Estimate()]
    for group in scenario.groups:
        estimates += [Estimate(gains=Gains.in_ratio(scenario, group.start))] * len(group)
    booked = paid = 0.0
    for totals in batches:
        columns = [
            totals.utility.sum(axis=1),
            totals.held / scenario.items,
            *(totals.utility[:, seat] / (ideals[seat] or 1) for seat in seats),
        ]
        estimates = [e.including(c / rounds) for e, c in zip(estimates, columns, strict=True)]
        booked, paid = booked + float(totals.booked.sum()), paid + float(totals.paid.sum())
    welfare, utilization, *ratios = (Measured(*each.interval()) for each in estimates)
    defined = tuple(ratio if ideal else None for ratio, ideal in zip(ratios, ideals, strict=True))
    return Outcome(name, welfare, utilization, paid / booked if booked else None, defined)
