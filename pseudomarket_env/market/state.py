"""A batch of markets as the compiled kernels take it. Money is in millionths of a credit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.arrays import Flags, Floats, Ints, Keys
from pseudomarket_env.market.rules import Seats, Terms, terms_of
from pseudomarket_env.scenarios.model import Scenario

NO_DEMAND = 0


class Setup(NamedTuple):
    """What never changes. The bidders' demands stand end to end, after a row for "no demand"."""

    terms: Terms
    first_loses_ties: bool
    leak: float
    values: Floats
    durations: Ints
    cumulative: Floats
    """The probability of this row or an earlier row of the same bidder."""
    spans: Ints
    """For each seat, its first row and one past its last. The fields below are by seat too."""
    persistence: Floats
    endowments: Ints
    seats: Seats
    top_values: Floats
    logged: NDArray[np.int32]
    """The row of each (round of the period, seat) to replay. Empty if demands are drawn."""


class State(NamedTuple):
    """What changes, by market or by (market, seat). The last four tell of the last round."""

    keys: Keys
    rounds_played: Ints
    leaked: Flags
    demands: Ints
    """Rows of the setup's demands."""
    budgets: Ints
    held: Ints
    """The rounds that a bidder still holds an item, the coming one included."""
    won: Flags
    paid: Ints
    invalid: Flags
    utility: Floats


def setup_of(scenario: Scenario) -> Setup:
    """Lay out the scenario for the kernels."""
    values, durations, cumulative, spans = [0.0], [0], [0.0], []
    for bidder in scenario.bidders:
        spans += [(len(values), len(values) + len(bidder.demand))] * bidder.count
        values += [demand.value for demand in bidder.demand]
        durations += [demand.duration for demand in bidder.demand]
        cumulative += np.cumsum([demand.probability for demand in bidder.demand]).tolist()
    seats, (terms, records) = scenario.seats, terms_of(scenario)
    return Setup(
        terms=terms,
        first_loses_ties=scenario.ties == "against_first",
        leak=scenario.leak,
        values=np.array(values),
        durations=np.array(durations),
        cumulative=np.array(cumulative),
        spans=np.array(spans),
        persistence=np.array([seat.bidder.persistence for seat in seats]),
        endowments=np.array([seat.budget for seat in seats]),
        seats=records,
        top_values=np.array([seat.bidder.top_value for seat in seats]),
        logged=_logged_rows(scenario, [first for first, _ in spans]),
    )


def _logged_rows(scenario: Scenario, first_rows: list[int]) -> NDArray[np.int32]:
    span = scenario.log.span(scenario.period) if scenario.log and scenario.replay else range(0)
    rows = np.full((len(span), len(first_rows)), NO_DEMAND, dtype=np.int32)
    for seat, place in enumerate(scenario.seats if span else ()):
        rounds, kinds = scenario.logged(place.bidder)
        inside = (span.start <= rounds) & (rounds < span.stop)
        rows[rounds[inside] - span.start, seat] = first_rows[seat] + kinds[inside]
    return rows


def new_state(setup: Setup, size: int) -> State:
    """`size` markets with full budgets and no demands yet."""
    shape = (size, len(setup.endowments))
    return State(
        keys=np.zeros(size, dtype=np.uint64),
        rounds_played=np.zeros(size, dtype=np.int64),
        leaked=np.zeros(size, dtype=np.bool_),
        demands=np.zeros(shape, dtype=np.int64),
        budgets=np.tile(setup.endowments, (size, 1)),
        held=np.zeros(shape, dtype=np.int64),
        won=np.zeros(shape, dtype=np.bool_),
        paid=np.zeros(shape, dtype=np.int64),
        invalid=np.zeros(shape, dtype=np.bool_),
        utility=np.zeros(shape),
    )
