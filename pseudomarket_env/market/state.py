"""The arrays that describe a batch of markets to the kernels. Money is in millionths."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.arrays import Flags, Floats, Ints, Keys
from pseudomarket_env.market.rules import Seats, Terms, terms_of
from pseudomarket_env.scenarios.model import Scenario

NO_DEMAND = 0


class Setup(NamedTuple):
    """The constants of a scenario, which all the markets of a batch share.

    All the bidders' demands form one table, whose columns are `values`, `durations` and
    `cumulative`. Row 0 is "no demand", and the demands of each entry of `bidders` follow in order.

    Attributes:
        terms: The constants that the mechanism is told.
        first_loses_ties: Whether the victim loses every tie.
        leak: The probability that the victim's demand leaks in a round.
        values: Each row's value per round.
        durations: Each row's duration.
        cumulative: The probability of this row or an earlier row of the same bidder.
        spans: By seat, its first row and one past its last.
        persistence: By seat, the probability that a round repeats the last demand.
        endowments: By seat, the opening budget.
        seats: By seat, the record from which `standing` describes the bidder to the mechanism.
        top_values: By seat, the value by which observations are scaled.
        logged: The row to replay, by (round of the period, seat). It is empty if demands are drawn.
        moments: By round of the period, its number in the whole log.
    """

    terms: Terms
    first_loses_ties: bool
    leak: float
    values: Floats
    durations: Ints
    cumulative: Floats
    spans: Ints
    persistence: Floats
    endowments: Ints
    seats: Seats
    top_values: Floats
    logged: NDArray[np.int32]
    moments: Ints


class State(NamedTuple):
    """The arrays that change during play.

    The first three are by market, and the others by (market, seat).

    Attributes:
        keys: The episode's random key, from which all its draws are computed.
        rounds_played: The number of rounds played so far.
        leaked: Whether the rivals see the victim's demand in the coming round.
        demands: The demand in the coming round, as a row of the table in `Setup`.
        budgets: What the bidder has left.
        held: For how many more rounds the bidder holds an item, including the coming one.
        won: Whether the bidder won an item in the last round.
        paid: What the bidder was charged in the last round.
        invalid: Whether the bidder placed an invalid bid in the last round.
        utility: What the bidder gained in the last round.
    """

    keys: Keys
    rounds_played: Ints
    leaked: Flags
    demands: Ints
    budgets: Ints
    held: Ints
    won: Flags
    paid: Ints
    invalid: Flags
    utility: Floats


def setup_of(scenario: Scenario) -> Setup:
    """Return the scenario's constants in the form that the kernels take."""
    values, durations, cumulative, spans = [0.0], [0], [0.0], []
    for bidder in scenario.bidders:
        spans += [(len(values), len(values) + len(bidder.demand))] * bidder.count
        values += [demand.value for demand in bidder.demand]
        durations += [demand.duration for demand in bidder.demand]
        cumulative += np.cumsum([demand.probability for demand in bidder.demand]).tolist()
    seats, (terms, records) = scenario.seats, terms_of(scenario)
    span = scenario.log.span(scenario.period) if scenario.log and scenario.replay else range(0)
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
        logged=_logged_rows(scenario, span, [first for first, _ in spans]),
        moments=np.arange(span.start, span.stop),
    )


def _logged_rows(scenario: Scenario, span: range, first_rows: list[int]) -> NDArray[np.int32]:
    """Return `Setup.logged`, given the first row of each seat's demands in the table."""
    rows = np.full((len(span), len(first_rows)), NO_DEMAND, dtype=np.int32)
    for seat, place in enumerate(scenario.seats if span else ()):
        rounds, kinds = scenario.logged(place.bidder)
        inside = (span.start <= rounds) & (rounds < span.stop)
        rows[rounds[inside] - span.start, seat] = first_rows[seat] + kinds[inside]
    return rows


def new_state(setup: Setup, size: int) -> State:
    """Return the state of `size` markets with full budgets and no demands yet."""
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
