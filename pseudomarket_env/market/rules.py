"""The functions through which kernels ask a scenario's mechanism about a bid.

`allows`, `priority_of` and `charge_of` call the mechanism's `valid`, `priority` and `charge`. They
convert between the market's millionths and the mechanism's credits, and raise `MechanismError` if a
user's mechanism gives an answer that is out of range.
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
    """The scenario's constants that a mechanism is told, and the period and stride of its rota.

    `reserve` and `max_price` are in millionths.
    """

    rounds: int
    items: int
    bidders: int
    reserve: int
    max_price: int
    max_duration: int
    period: int
    stride: int
    lenient: bool = False
    """Whether an illegal charge takes the whole account instead of raising an error.

    The solvers, and the random starting states of training, ask about cases that real play may
    never reach. A mechanism need not give legal answers in those.
    """


class Standing(NamedTuple):
    """What a mechanism needs to know of one bidder in one round. Money is in millionths."""

    round: int
    account: int
    endowment: int
    share: float
    fair_rounds: float
    has_turn: bool


class MechanismError(InputError):
    """A user's mechanism gave an illegal answer in real play, which its trial rounds missed.

    Kernels raise it with plain numbers as its arguments, and `__str__` builds the message.
    """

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
    """Return the scenario's constants and a record for each seat, in the form that kernels take."""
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
    """Return the `Standing` of the bidder whose record is `seat`.

    Once this is inlined, the compiler drops the work for any field that the mechanism never reads.
    """
    # It is the bidder's turn if the round's tick is in her range, which may wrap around the rota.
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
    """Return a valid bid's priority in millionths, so that priorities compare as integers."""
    bid, who, market = _records(terms, bidder, price, duration)
    priority = _priority(bid, who, market)
    if _is_users and not abs(priority) <= MAX_PRIORITY:
        raise MechanismError(
            _PRIORITY, float(priority), bidder.round, bidder.account, price, duration
        )
    return int(_to_market(priority))


@per_mechanism
def charge_of(terms: Terms, bidder: Standing, price: int, duration: int, outcome: Outcome) -> int:
    """Return what a valid bid is charged, in millionths. The prices of `outcome` are too.

    If the terms are lenient, an illegal charge raises no error. The result is then one more than
    the bidder's account, by which the caller can recognise it.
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
    """Return the `bid`, `bidder` and `market` arguments of the rules, in the mechanism's unit."""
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
    """Return whether the mechanism counts in credits, so that amounts must be converted for it."""
    return not isinstance(mechanism.snapshot.mechanism, MechanismInMillionths)


def _rule(name: str, mechanism: NamedMechanism) -> Any:
    """Return one of the mechanism's compiled rules. A user's is wrapped to return NaN on an error.

    An exception from compiled code does not say where it arose. The caller turns the NaN into a
    `MechanismError`, which names the rule and the bid.
    """
    rule = compiled_rules(mechanism.snapshot)[name]

    def caught(*arguments: Any) -> Any:
        try:
            return 1.0 * rule(*arguments)
        except Exception:
            return np.nan

    return rule if mechanism.is_built_in else numba.njit(forceinline=True)(caught)


# In each mechanism's copy of the kernels above, these names are bound to its own versions.
_valid: Any = part_of_mechanism(partial(_rule, "valid"))
_priority: Any = part_of_mechanism(partial(_rule, "priority"))
_charge: Any = part_of_mechanism(partial(_rule, "charge"))
_to_mechanism: Any = part_of_mechanism(lambda each: _in_credits if _converts(each) else _unchanged)
_to_market: Any = part_of_mechanism(lambda each: _in_millionths if _converts(each) else _unchanged)
_is_users: Any = part_of_mechanism(lambda each: not each.is_built_in)
