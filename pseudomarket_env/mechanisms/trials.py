"""Plays trial rounds of a user's mechanism in plain Python, and refuses one that misbehaves.

A few of the scenario's bidders bid at random from the start of an episode, so their accounts fall
as they could in play. Compiled code also checks the mechanism's answers in every real round, but it
cannot name the line at fault, so it is better to find a fault here.
"""

import math
import random
import traceback
from collections.abc import Sequence
from functools import lru_cache
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.mechanisms.compiling import check_compiles, compiled_rules, source_line
from pseudomarket_env.mechanisms.interface import Bid, Bidder, Market, Outcome
from pseudomarket_env.mechanisms.snapshots import Snapshot

MAX_ACCOUNT, MAX_PRIORITY = 10**11, 10**12
"""The largest opening account and priority. Both still fit in 64 bits as millionths."""

_ROUNDS, _MOST_BIDDERS = 2000, 4
_PASS = Bid(0.0, 0, 0.0)


def opening_account(snapshot: Snapshot, bidder: Bidder, market: Market) -> float:
    """Return what the mechanism gives a bidder at the start, or raise `InputError`."""
    return _number(_Rules(snapshot), "account", (bidder, market), 0, MAX_ACCOUNT)


@lru_cache(maxsize=64)  # A command derives many scenarios from one, and each comes here.
def check_mechanism(
    snapshot: Snapshot, bidders: tuple[Bidder, ...], market: Market, price_step: float
) -> None:
    """Raise `InputError` unless the rules pass the trial rounds and compile to the same answers."""
    _play_trial_rounds(rules := _Rules(snapshot), bidders, market, price_step)
    check_compiles(snapshot)
    compiled = compiled_rules(snapshot)
    # Numba's integers overflow where Python's do not, so ask the compiled rules every case again.
    for rule, case, wanted in rules.answers:
        try:
            answer = float(compiled[rule](*case))
        except Exception:  # Whatever it is, plain Python did not raise it.
            answer = math.nan
        # Numba's `round` may settle a near tie the other way, by the market's own millionth.
        if not math.isclose(answer, wanted, rel_tol=1e-12, abs_tol=1.001e-6):
            problem = (
                f"returns {wanted:g} in Python, and {answer:g} once it is compiled. Compiled whole "
                "numbers have 64 bits and no negative powers, so write 2.0 ** n for 2 ** n"
            )
            raise _fault(rule, problem, case)


class _Rules:
    """A mechanism's Python functions, and a record of each (rule, arguments, answer) so far."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.mechanism, self.answers = snapshot.mechanism, list[tuple[str, tuple[Any, ...], Any]]()


def _play_trial_rounds(
    rules: _Rules, bidders: Sequence[Bidder], market: Market, price_step: float
) -> None:
    """Play episodes of random bids until at least `_ROUNDS` rounds have been played."""
    rng, played = random.Random(0), 0
    while played < _ROUNDS:
        present = rng.sample(bidders, min(len(bidders), _MOST_BIDDERS))
        # The probability of bidding varies by episode, so that accounts run low early and late.
        eagerness = rng.choice([0.2, 0.6, 0.9]) if played else 0.9
        rounds = min(market.rounds, _ROUNDS)
        for step in range(rounds):
            # A long horizon is sampled at even steps, from its first round to its last.
            now = market._replace(round=step * (market.rounds - 1) // max(rounds - 1, 1))
            present = [each._replace(has_turn=rng.random() < 0.5) for each in present]
            bids = [
                _random_bid(rng, market, price_step) if rng.random() < eagerness else _PASS
                for _ in present
            ]
            present = _settled(rules, bids, present, now, rng.randint(1, min(market.items, 3)))
        played += rounds


def _random_bid(rng: random.Random, market: Market, price_step: float) -> Bid:
    """Return a random bid that favours the edge cases: 0, the reserve and the upper limits."""
    anything = rng.uniform(0, market.max_price)
    on_grid = anything // price_step * price_step
    price = round(rng.choice([0.0, market.reserve, market.max_price, on_grid, anything]), 6)
    duration = rng.choice([1, market.max_duration, rng.randint(1, market.max_duration)])
    return Bid(price, duration, round(price * duration, 6))


def _settled(
    rules: _Rules, bids: list[Bid], bidders: list[Bidder], market: Market, free: int
) -> list[Bidder]:
    """Return the bidders after one round with `free` items. An invalid bid counts as a pass."""
    priorities = {}
    for seat, case in enumerate(zip(bids, bidders, [market] * len(bids), strict=True)):
        if case[0].duration and _is_valid(rules, case):
            priorities[seat] = _number(rules, "priority", case, -MAX_PRIORITY, MAX_PRIORITY)
    ranked = sorted(priorities, key=priorities.__getitem__, reverse=True)
    losing = max((bids[seat].price for seat in ranked[free:]), default=0.0)
    winning = min((bids[seat].price for seat in ranked[:free]), default=0.0)
    after = []
    for seat, bidder in enumerate(bidders):
        bid = bids[seat] if seat in priorities else _PASS
        whole = (bid, bidder, market, Outcome(seat in ranked[:free], losing, winning))
        charge = _number(rules, "charge", whole, 0, np.inf)
        if charge and not bid.duration:
            problem = f"charges {charge:g} to a bidder who passed. Return 0 if bid.duration is 0"
            raise _fault("charge", problem, whole)
        if charge > bidder.account:
            problem = f"overdraws an account: it charges {charge:g}. Make such a bid invalid"
            raise _fault("charge", problem, whole)
        account, used = round(bidder.account - charge, 6), round(bidder.used + charge, 6)
        after.append(bidder._replace(account=account, used=used))
    return after


def _is_valid(rules: _Rules, case: tuple[Any, ...]) -> bool:
    answer = _answer(rules, "valid", case)
    if not isinstance(answer, bool | np.bool_):
        raise _fault("valid", f"returns {shown(answer)}, and must return True or False", case)
    return bool(answer)


def _number(rules: _Rules, rule: str, case: tuple[Any, ...], low: float, high: float) -> float:
    """Return a rule's answer to the nearest millionth, or raise unless it is in [low, high]."""
    answer = _answer(rules, rule, case)
    if not (isinstance(answer, Real | np.bool_) and np.isfinite(number := float(answer))):
        given = "NaN" if answer != answer else shown(answer)
        raise _fault(rule, f"returns {given}, and must return a finite number", case)
    if not low <= round(number, 6) <= high:
        limit = f"at least {low:,}" if number < low else f"at most {high:,}"
        raise _fault(rule, f"returns {number:g}, and must return {limit}", case)
    return round(number, 6)


def _answer(rules: _Rules, rule: str, case: tuple[Any, ...]) -> Any:
    """Call a rule with the arguments in `case`, and record its answer. Errors name their line."""
    # Unlike named tuples, namespaces cannot be unpacked or indexed. A rule that passes the trials
    # therefore names each field that it reads, which is how `NamedMechanism` can tell whether
    # prices, rounds and turns matter to it.
    records = [SimpleNamespace(**each._asdict()) for each in case]
    try:
        answer = getattr(rules.mechanism, rule)(*records)
    except Exception as error:
        *_, frame = traceback.extract_tb(error.__traceback__)
        inside = frame.filename != __file__
        place = f" at {source_line(frame.filename, frame.lineno or 0)}" if inside else ""
        text = str(error).replace("'types.SimpleNamespace' object", "an argument")
        raise _fault(rule, f"raises {type(error).__name__}{place}: {text}", case) from error
    rules.answers.append((rule, case, answer))
    return answer


def _fault(rule: str, problem: str, case: tuple[Any, ...]) -> InputError:
    return InputError(f"{rule} {problem}. It was given {', '.join(map(repr, case))}.")
