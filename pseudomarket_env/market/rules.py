"""How compiled code asks a scenario's mechanism about a bid.

The market counts in millionths of a credit, and a mechanism in credits. The three questions here
translate, and they refuse an answer that no mechanism may give.
"""

from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.errors import InputError
from pseudomarket_env.market.compiling import compiled, part_of_mechanism, per_mechanism
from pseudomarket_env.mechanisms.catalog import NamedMechanism
from pseudomarket_env.mechanisms.compiling import compiled_rules
from pseudomarket_env.mechanisms.interface import (
    Bid,
    Bidder,
    Market,
    MechanismInMillionths,
    Outcome,
)
from pseudomarket_env.mechanisms.trials import MAX_PRIORITY
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.rota import rota_of

Seats = NDArray[np.void]
"""A record for each seat, with the fields of `_SEAT`."""

_SEAT = np.dtype(
    [
        ("endowment", np.int64),
        ("share", np.float64),
        ("fair_rounds", np.float64),
        ("first_tick", np.int64),
        ("ticks", np.int64),
    ],
    align=True,
)
_VALID, _PRIORITY, _CHARGE = range(3)
_ANSWERS = (
    ("valid", "True or False"),
    ("priority", "a number from -10^12 to 10^12"),
    ("charge", "a number from 0 up to her account"),
)


class Terms(NamedTuple):
    """What a mechanism is told of the scenario, and the clock of its rota."""

    rounds: int
    items: int
    bidders: int
    reserve: int
    max_price: int
    max_duration: int
    period: int
    stride: int
    lenient: bool = False
    """Whether a charge is cut to the account, for states that real play may never reach."""


class Standing(NamedTuple):
    """A bidder in one round, with her account in millionths."""

    round: int
    account: int
    endowment: int
    share: float
    fair_rounds: float
    has_turn: bool


class MechanismError(InputError):
    """A mechanism has given an answer in real play that its trial rounds did not show."""

    def __str__(self) -> str:
        number, answer, round_, account, price, duration = self.args
        rule, wanted = _ANSWERS[number]
        problem = "raises an error or returns NaN" if np.isnan(answer) else f"returns {answer:g}"
        return (
            f"mechanism: {rule} {problem}, and must return {wanted}. It was given bid.price "
            f"{price / MILLION:g}, bid.duration {duration}, bidder.account {account / MILLION:g} "
            f"and market.round {round_}."
        )


def terms_of(scenario: Scenario) -> tuple[Terms, Seats]:
    """Lay out the scenario for `standing`."""
    rota = rota_of(scenario)
    rows = [
        (seat.budget, seat.share, scenario.fair_rounds(seat.share), first, count)
        for seat, first, count in zip(scenario.seats, rota.first_ticks, rota.ticks, strict=True)
    ]
    terms = Terms(
        rounds=scenario.rounds,
        items=scenario.items,
        bidders=len(rows),
        reserve=millionths(scenario.reserve),
        max_price=millionths(scenario.max_price),
        max_duration=scenario.max_duration,
        period=rota.period,
        stride=rota.stride,
    )
    return terms, np.array(rows, _SEAT)


@compiled
def standing(terms: Terms, seat: np.void, round_: int, account: int) -> Standing:
    """Return the standing of the bidder in `seat`. The compiler drops what no rule reads."""
    tick = round_ * terms.stride % terms.period - seat["first_tick"]
    has_turn = tick + terms.period * (tick < 0) < seat["ticks"]
    return Standing(
        round_, account, seat["endowment"], seat["share"], seat["fair_rounds"], has_turn
    )


@per_mechanism
def allows(terms: Terms, bidder: Standing, price: int, duration: int) -> bool:
    """Return whether a bid for at least one round is valid, from a bidder who holds no item."""
    bid, who, market = _records(terms, bidder, price, duration)
    valid = _valid(bid, who, market)
    if _is_users and np.isnan(1.0 * valid):
        raise MechanismError(_VALID, np.nan, bidder.round, bidder.account, price, duration)
    return bool(valid)


@per_mechanism
def priority_of(terms: Terms, bidder: Standing, price: int, duration: int) -> int:
    """Return a valid bid's priority, as a whole number."""
    bid, who, market = _records(terms, bidder, price, duration)
    priority = _priority(bid, who, market)
    if _is_users and not abs(priority) <= MAX_PRIORITY:
        raise MechanismError(
            _PRIORITY, float(priority), bidder.round, bidder.account, price, duration
        )
    return int(_to_market(priority))


@per_mechanism
def charge_of(terms: Terms, bidder: Standing, price: int, duration: int, outcome: Outcome) -> int:
    """Return what a valid bid is charged. The prices of `outcome` are in millionths too.

    If the terms are lenient, an answer that would be refused gives more than her account.
    """
    bid, who, market = _records(terms, bidder, price, duration)
    losing, winning = outcome.highest_losing_price, outcome.lowest_winning_price
    result = Outcome(outcome.won, _to_mechanism(losing), _to_mechanism(winning))
    charge = _charge(bid, who, market, result)
    amount = _to_market(charge)
    if _is_users and not 0 <= amount <= bidder.account:
        if terms.lenient:
            return bidder.account + 1
        raise MechanismError(_CHARGE, float(charge), bidder.round, bidder.account, price, duration)
    return int(amount)


@per_mechanism
def _records(
    terms: Terms, bidder: Standing, price: int, duration: int
) -> tuple[Bid, Bidder, Market]:
    account, used = _to_mechanism(bidder.account), _to_mechanism(bidder.endowment - bidder.account)
    return (
        Bid(_to_mechanism(price), duration, _to_mechanism(price * duration)),
        Bidder(account, used, bidder.share, bidder.fair_rounds, bidder.has_turn),
        Market(
            bidder.round,
            terms.rounds,
            terms.items,
            terms.bidders,
            _to_mechanism(terms.reserve),
            _to_mechanism(terms.max_price),
            terms.max_duration,
        ),
    )


@compiled
def _unchanged(amount: float) -> float:
    return amount


@compiled
def _in_credits(amount: float) -> float:
    return amount / MILLION


@compiled
def _in_millionths(amount: float) -> float:
    return float(np.rint(float(amount) * MILLION))


def _converts(mechanism: NamedMechanism) -> bool:
    return not isinstance(mechanism.snapshot.mechanism, MechanismInMillionths)


def _rule(name: str, mechanism: NamedMechanism) -> Any:
    """A user's rule answers NaN where it raises, since compiled code cannot say where that was."""
    rule = compiled_rules(mechanism.snapshot)[name]

    def caught(*arguments: Any) -> Any:
        try:
            return 1.0 * rule(*arguments)
        except Exception:
            return np.nan

    return rule if mechanism.is_built_in else numba.njit(forceinline=True)(caught)


_valid: Any = part_of_mechanism(partial(_rule, "valid"))
_priority: Any = part_of_mechanism(partial(_rule, "priority"))
_charge: Any = part_of_mechanism(partial(_rule, "charge"))
_to_mechanism: Any = part_of_mechanism(lambda each: _in_credits if _converts(each) else _unchanged)
_to_market: Any = part_of_mechanism(lambda each: _in_millionths if _converts(each) else _unchanged)
_is_users: Any = part_of_mechanism(lambda each: not each.is_built_in)
