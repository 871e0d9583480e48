"""Claims about ideal utility and welfare: sections 1.1, 4.1 and 4.2, and Theorem 6.1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.scripted import idle
from pseudomarket_env.arrays import Observations
from pseudomarket_env.market.observations import SeatView
from pseudomarket_env.policy import Bids
from pseudomarket_env.training.evaluation.estimates import Estimate
from pseudomarket_env.training.paper.claims import (
    Simulator,
    against_rivals,
    check,
    quotient,
    symmetric,
)
from pseudomarket_env.training.paper.guarantees import finite_horizon_slack
from pseudomarket_env.training.results.reproduction import Claim, Point


@dataclass(frozen=True)
class ThresholdBidder:
    """Bids `price` for every demand whose value is above `threshold`."""

    view: SeatView
    threshold: float
    price: float

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        wanted = self.view.values(observations) > self.threshold
        return Bids(np.full(len(wanted), self.price), self.view.durations(observations) * wanted)


@dataclass(frozen=True)
class TurnTaker:
    """Plays round robin inside the market, by bidding 0 in every n-th round whatever the demand."""

    view: SeatView
    turn: int
    bidders: int

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        on_turn = self.view.rounds_left(observations) % self.bidders == self.turn
        return Bids(np.zeros(len(on_turn)), on_turn.astype(np.int64))


def requests(simulator: Simulator) -> Iterator[Claim]:
    """Check section 4.1's example, in which the best requests are not a threshold on the value.

    With no reserve and idle rivals, the bidder has no competition.
    """
    share, small, rounds, source = 0.2, 0.01, 2000, "Section 4.1"
    demands = [(1, 1, share / 2), (small, 2, share / 2), (small**2, 1, 1 - share)]
    scenario = against_rivals(share, demands, rounds=rounds, reserve=0)
    robust = RobustBidder(scenario)
    had_long, won_long, had_least, won_least = simulator.totals(
        scenario,
        {range(1): robust},
        1000,
        lambda before, after: [
            (before.demands[:, 0] == row) & won for row in (2, 3) for won in (True, after.won[:, 0])
        ],
    )
    yield check(source, "the value 0.01 is never requested", quotient(won_long, had_long), 0)
    yield check(
        source,
        "yet the value 0.0001 sometimes is",
        quotient(won_least, had_least),
        share / 2 / (1 - share),
    )
    attained = simulator.ratio(scenario, robust, idle(scenario), 1000)
    yield check(source, "this attains the ideal: ratio", attained, 1)
    threshold = ThresholdBidder(SeatView(scenario, 0), small / 2, 0)
    yield check(
        source,
        "a threshold that admits 0.01 falls short",
        simulator.ratio(scenario, threshold, idle(scenario), 1000),
        (1 + 2 * small) / (1 + share / 2) / (1 + small**2),
    )

    scenario = against_rivals(share, demands[:2], rounds=rounds, reserve=0)
    [held] = simulator.totals(
        scenario,
        {range(1): RobustBidder(scenario)},
        1000,
        lambda _, after: [after.won[:, 0] * (after.held[:, 0] + 1)],
    )
    utilization = Estimate().including(held / rounds)
    yield check(source, "without it, utilization is half the share", utilization, share / 2)


def round_robin(simulator: Simulator) -> Iterator[Claim]:
    """Check section 1.1: round robin gives only 1/n to n bidders who each want one round in n.

    Their ideal utilities sum to 1 a round, so welfare is also their mean ratio.
    """
    for count in (4, 10):
        scenario = symmetric(count, [(1, 1, 1 / count)], rounds=1000)
        lineup = {
            range(seat, seat + 1): TurnTaker(SeatView(scenario, seat), seat, count)
            for seat in range(count)
        }
        ratio = simulator.welfare(scenario, lineup, 500)
        yield check("Section 1.1", f"round robin gives 1/n, n = {count}", ratio, 1 / count)


def welfare(simulator: Simulator) -> Iterator[Claim]:
    """Check section 4.2's bounds on welfare, with n bidders who each want one round in n.

    In that market, it is optimal to serve anyone who wants the round.
    """
    count, source = 100, "Section 4.2"
    scenario = symmetric(count, [(1, 1, 1 / count)], rounds=10_000)
    everyone = range(count)
    best = simulator.welfare(scenario, {everyone: ThresholdBidder(SeatView(scenario, 0), 0, 0)}, 50)
    yield check(source, "best welfare is at most n x ideal utility", best, (None, 1))
    limit = (1 - 1 / math.e, 1 - (1 - 1 / count) ** count)
    yield check(source, f"and is only about 1 - 1/e of it, n = {count}", best, limit)
    robust = simulator.welfare(scenario, {everyone: RobustBidder(scenario)}, 50)
    least = 0.5 - finite_horizon_slack(scenario)
    yield check(source, "robust bidders reach half of that bound", robust, (least, None))


def hard_instance(simulator: Simulator) -> Iterator[Claim]:
    """Check Theorem 6.1: in its market, the best welfare tends to 1/2 of the ideal.

    All demands are alike there, so the best mechanism serves whoever asks first.
    """
    rounds, source = 10_000, "Theorem 6.1"
    for size in (2, 3, 5, 10, 20, 50):
        chance = 1 / (size * (size - 1) + 1)
        scenario = symmetric(size, [(1, size, chance)], rounds=rounds, reserve=0)
        formula = size / (size - 1 + 1 / (1 - (1 - chance) ** size))
        measured = simulator.welfare(scenario, {range(size): RobustBidder(scenario)}, 128)
        # The episode starts with a free item, and its last booking counts in full.
        predicted = (formula, formula + size / rounds)
        point = Point("best welfare", size, formula)
        yield check(source, f"best welfare, n = k = {size}", measured, predicted, point)
    yield check(source, "which is within 1/k of 1/2", measured, (0.5 - 1 / size, 0.5 + 1 / size))
