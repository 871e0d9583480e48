"""Claims about what the robust bidder keeps: Lemma 5.1, and Theorems 5.2 and 7.2."""

import math
from collections.abc import Iterator

import numpy as np

from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import ConstantBidder, RandomBidder, blocker
from pseudomarket_env.arrays import Floats
from pseudomarket_env.market.batch import Market
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.paper.claims import (
    Simulator,
    against_rivals,
    check,
    quotient,
)
from pseudomarket_env.training.results.reproduction import Claim, Point

SHARE = 0.1
BEST_RESERVE = 2 - SHARE


def finite_horizon_slack(scenario: Scenario) -> float:
    """Return how far below her guarantee a finite horizon may leave the robust bidder.

    This is the theorem's O(k / sqrt T) term. The paper gives no constant, so this one is ours. The
    bidder books the lesser of what she can pay for and what she requests in open rounds. In
    expectation, that falls short of the lesser of the two means by at most half a standard
    deviation of her requests, plus one booking that she cannot fully pay for.
    """
    plan, demands = ideal_plan(scenario), scenario.seats[0].bidder.demand
    pairs = zip(demands, plan.request_probabilities, strict=True)
    variance = scenario.rounds * sum(d.probability * asked * d.duration**2 for d, asked in pairs)
    longest = max(demand.duration for demand in demands)
    return (math.sqrt(variance) / 2 + longest) / (plan.utilization * scenario.rounds)


def _market(items: int, reserve: float, rounds: int, **keys: int) -> Scenario:
    """Return a market where the victim wants her whole share, for any `items` up to 8.

    There are 9 rivals, which is enough for them to spend all their credits on blocking.
    """
    demands = [(3, 2, 0.03), (1, 1, 0.9)]
    return against_rivals(SHARE, demands, 9, items=items, reserve=reserve, rounds=rounds, **keys)


def _promise(reserve: float) -> float:
    """Return the theorem's long-run guarantee at this reserve."""
    return min(1 / reserve, 1 - (1 - SHARE) / reserve)


def utility_per_credit(simulator: Simulator) -> Iterator[Claim]:
    """Check Lemma 5.1: each credit that the robust bidder spends buys the same expected utility.

    The lemma needs her to afford every demand, so rounds in which she cannot are left out.
    """
    scenario = load_scenario("telescope", ties="against_first")
    plan = ideal_plan(scenario)

    def probe(before: Market, after: Market) -> list[Floats]:
        solvent = before.budgets[:, 0] >= before.setup.terms.reserve * scenario.max_duration
        paid = after.paid[:, 0] / MILLION
        return [after.utility[:, 0] * solvent, paid * solvent]

    for name, rivals in (("blocking", blocker(scenario)), ("random", RandomBidder(scenario))):
        lineup = {range(1): RobustBidder(scenario), range(1, 4): rivals}
        yield check(
            "Lemma 5.1",
            f"utility per credit, {name} rivals",
            quotient(*simulator.totals(scenario, lineup, 8000, probe)),
            plan.utility / (plan.utilization * scenario.reserve),
        )


def cheap_bookings(simulator: Simulator) -> Iterator[Claim]:
    """Check Theorem 5.2 against cheap, long bookings, which the reserve exists to stop."""
    scenario = _market(1, 2, 5000, max_duration=20)
    for price in (0.5, 1.0):
        ratio = simulator.ratio(scenario, RobustBidder(scenario), ConstantBidder(price, 20), 256)
        least = _promise(2) - finite_horizon_slack(scenario)
        claim = f"the victim keeps 1/2 if rivals book at {price:g}"
        yield check("Theorem 5.2", claim, ratio, (least, None))


def reserves(simulator: Simulator) -> Iterator[Claim]:
    """Check that the ratio against the blocker follows the guarantee, and peaks at 2 - share."""
    for items in (1, 2, 8):
        source = "Theorem 5.2" if items == 1 else "Theorem 7.2"
        series = f"{items} item{'s' * (items > 1)}"
        ratios = {}
        for reserve in (1, 1.25, 1.5, 1.8, BEST_RESERVE, 2, 2.5, 3):
            scenario = _market(items, reserve, 10_000)
            ratio = simulator.ratio(scenario, RobustBidder(scenario), blocker(scenario), 256)
            ratios[reserve], promise = ratio.mean, _promise(reserve)
            # A booking past the last round can add a little.
            edge = scenario.max_duration / (SHARE * items * scenario.rounds)
            predicted = (promise - finite_horizon_slack(scenario), promise + edge)
            point = Point(series, reserve, promise)
            yield check(source, f"ratio, {series}, reserve {reserve:g}", ratio, predicted, point)
        peak = max(ratios, key=ratios.__getitem__)
        yield check(source, f"best reserve is 2 - share, {series}", peak, BEST_RESERVE)


def horizons(simulator: Simulator) -> Iterator[Claim]:
    """Check that the shortfall from the guarantee shrinks with the horizon.

    This uses the best reserve, where the shortfall is largest.
    """
    source, shortfalls = "Theorem 5.2", []
    for rounds, episodes in ((100, 20_000), (1000, 4000), (10_000, 1000), (100_000, 400)):
        scenario = _market(1, BEST_RESERVE, rounds)
        ratio = simulator.ratio(scenario, RobustBidder(scenario), blocker(scenario), episodes)
        shortfall = Estimate(ratio.count, _promise(BEST_RESERVE) - ratio.mean, ratio.squares)
        shortfalls.append(shortfall.mean)
        slack = finite_horizon_slack(scenario)
        point = Point("shortfall", rounds, slack)
        yield check(source, f"shortfall at {rounds:,} rounds", shortfall, (None, slack), point)
    falls = int((np.diff(shortfalls) < 0).sum())
    yield check(source, "tenfold horizons at which it shrinks", falls, len(shortfalls) - 1)
