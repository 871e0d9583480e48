"""Draws every bidder's demand for a round, and whether the first bidder's leaks."""

from typing import NamedTuple

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Ints, Keys
from pseudomarket_env.compiled import compiled
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.streams import DEMAND, LEAK, REPEAT, uniform

NO_DEMAND = 0


class DemandTable(NamedTuple):
    """All bidders' demands end to end. Row 0 is "no demand", and the first bidder's come next."""

    values: Floats
    durations: Ints
    cumulative: Floats
    """The probability of this row or an earlier row of the same bidder."""
    spans: Ints
    """For each seat, its first row and one past its last."""
    persistence: Floats
    """For each seat."""


def demand_table(scenario: Scenario) -> DemandTable:
    """Lay out the scenario's demands for the kernels."""
    values, durations, cumulative, spans = [0.0], [0], [0.0], []
    for bidder in scenario.bidders:
        spans += [(len(values), len(values) + len(bidder.demand))] * bidder.count
        values += [demand.value for demand in bidder.demand]
        durations += [demand.duration for demand in bidder.demand]
        cumulative += np.cumsum([demand.probability for demand in bidder.demand]).tolist()
    persistence = [seat.bidder.persistence for seat in scenario.seats]
    return DemandTable(*map(np.array, (values, durations, cumulative, spans, persistence)))


@compiled
def draw_demands(
    rounds: int,
    leak: float,
    cumulative: Floats,
    spans: Ints,
    persistence: Floats,
    keys: Keys,
    rounds_played: Ints,
    markets: Ints,
    demands: Ints,
    leaked: Flags,
) -> None:
    """Fill `demands` and `leaked` for the coming round of `markets`. None follows the last."""
    for market in markets:
        key, round_ = keys[market], rounds_played[market]
        playing = round_ < rounds
        leaked[market] = playing and leak > 0 and uniform(key, LEAK, round_, 0) < leak
        for seat in range(len(spans)):
            row, end = spans[seat, 0], spans[seat, 1]
            if row == end or not playing:
                demands[market, seat] = NO_DEMAND
                continue
            repeat = persistence[seat]
            if repeat > 0 and round_ > 0 and uniform(key, REPEAT, round_, seat) < repeat:
                continue
            draw = uniform(key, DEMAND, round_, seat)
            size = end - row
            while size > 1:
                half = size // 2
                row += half * (cumulative[row + half - 1] <= draw)
                size -= half
            demands[market, seat] = row * (draw < cumulative[row])
