"""Makes any bidder the victim, by moving her to the first seat.

The rest of the package can then assume that the victim has seat 0. A bidder's *number* is the seat
that she had before the move. Agents are named after these numbers, so their names do not change.
"""

from itertools import groupby
from typing import Any

from pseudomarket_env.errors import InputError, shown, suggestion, whole_number
from pseudomarket_env.scenarios.labels import seat_names
from pseudomarket_env.scenarios.model import Scenario


def with_first(scenario: Scenario, seat: int | str) -> Scenario:
    """Return the scenario with the given bidder first, and the others in their original order."""
    if (number := _number(scenario, seat)) == scenario.first_agent:
        return scenario
    data = scenario.model_dump(exclude_unset=True)
    # Find each bidder's entry of `bidders`, take the chosen bidder out, and regroup the others. Her
    # own entry is split if it stands for several bidders.
    entries = [entry for entry, group in enumerate(scenario.groups) for _ in group]
    by_number = dict(sorted(zip(scenario.numbers, entries, strict=True)))
    runs = [(by_number.pop(number), 1)]
    runs += [(entry, len(list(seats))) for entry, seats in groupby(by_number.values())]
    bidders = [data["bidders"][entry] | {"count": count} for entry, count in runs]
    return Scenario.model_validate(data | {"bidders": bidders, "first_agent": number})


def seat_now(scenario: Scenario, number: int) -> int:
    """Return the present seat of the bidder who had seat `number` before any was moved first."""
    return scenario.numbers.index(whole_number("seat", number, 0, len(scenario.seats) - 1))


def seat_of(scenario: Scenario, agent: str) -> int:
    """Return the seat of the agent with this name, or raise `InputError` if there is none."""
    if agent not in scenario.agents:
        raise InputError(f"no agent {shown(agent)}. {suggestion(str(agent), scenario.agents)}")
    return scenario.agents.index(agent)


def _number(scenario: Scenario, seat: Any) -> int:
    """Return the number of the bidder that `seat` gives by number, by agent or by name."""
    if not isinstance(seat, str):
        return whole_number("seat", seat, 0, len(scenario.seats) - 1)
    names, meant = seat_names(scenario), dict[int, object]()
    for place, number in sorted(enumerate(scenario.numbers), key=lambda pair: pair[1]):
        bidder = scenario.seats[place].bidder
        if seat in (str(number), scenario.agents[place], names[place]):
            meant[number] = None
        # An entry's bare name means the first of its bidders. An earlier move may have split the
        # entry, so entries that differ only in `count` are treated as one.
        elif seat == bidder.name and (alike := bidder.model_copy(update={"count": 1})) not in (
            meant.values()
        ):
            meant[number] = alike
    if not meant:
        last = len(scenario.seats) - 1
        raise InputError(
            f"seat: no bidder {shown(seat)}. Give a number from 0 to {last}, or a name. "
            f"{suggestion(seat, names)}"
        )
    if len(meant) > 1:
        first, second, *_ = meant
        raise InputError(
            f"seat: {shown(seat)} may mean seat {first} or seat {second}. Give the agent's name, "
            f"as in bidder_{first}, or in Python the number as an int."
        )
    return next(iter(meant))
