"""Lists the rivals' possible bids and their results, for the induction in `induction.py`.

Nothing here depends on the round or on the budgets, so it is listed once for a whole induction.

- A *situation* says who holds an item, and for how many more rounds.
- A *move* is the rivals' joint bid in one round.
- An *outcome* is the rivals' bookings after the round, and what each of them paid in it.

If a move has fewer bids than there are free items, any valid bid of the victim wins. If it has as
many, she wins only by bidding above the lowest, and the rival who goes without is drawn from those
tied at that price. A move with more bids than free items is only a random mixture of these moves,
and cannot do better than the best of them. So leaving it out keeps the induction exact.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, combinations_with_replacement, product
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np

from pseudomarket_env.agents.solvers.first_price import NEVER, least_budgets
from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.errors import UnavailableError

MAX_MOVES = 50_000
TOO_MANY_MOVES = "the rivals have too many ways to bid (raise price_step)"

Holds = tuple[tuple[int, int, int], ...]
"""The rivals' bookings, sorted, as (payer, rounds still held, how many)."""


class Booking(NamedTuple):
    """`number` equal bids, from one payer, at the price number `level`."""

    payer: int
    number: int
    level: int
    duration: int


Move = tuple[Booking, ...]


@dataclass(frozen=True)
class Rivals:
    """A model of the rivals, which decides what moves they have.

    Attributes:
        kind: With "apart", each rival is a *payer* with her own budget. With "pooled", all are one
            payer. With "in step", which only the planner uses, they are one payer and hold no
            items, all items or all but one, in bookings that end together. With "idle", they never
            bid.
        count: The number of rivals.
        items: The number of items.
        prices: The prices that they may bid, rising, in millionths of a credit.
        reserve: The reserve, in millionths of a credit.
        durations: The durations that they may bid, rising.
    """

    kind: Literal["apart", "pooled", "in step", "idle"]
    count: int
    items: int
    prices: tuple[int, ...]
    reserve: int
    durations: tuple[int, ...]

    @property
    def payers(self) -> int:
        return self.count if self.kind == "apart" else 1

    @cached_property
    def _bids(self) -> list[tuple[int, int]]:
        """Each (price level, duration) that the rules allow a rival who has enough credits."""
        needed = least_budgets(np.array(self.prices), np.array(self.durations), self.reserve)
        allowed = np.argwhere(needed < NEVER).tolist()
        return [(level, self.durations[length]) for level, length in allowed]

    def moves(self, holds: Holds, free: int, victim_holds: bool) -> Iterator[Move]:
        """Yield each move in a situation, starting with the one in which all rivals pass."""
        yield ()
        most = 0 if self.kind == "idle" else min(free, self.count - _held(holds))
        if not most:
            return
        bids = self._bids
        if self.kind == "in step":
            least = min(self.items - 1, self.count)
            for move in self._in_step(bids, most, free, victim_holds):
                if not (after := _after(holds, move)) or (
                    len(after) == 1 and _held(after) >= least
                ):
                    yield move
            return
        idle = sorted(set(range(self.payers)) - {payer for payer, _, _ in holds})
        for size in range(1, most + 1):
            if self.kind == "pooled":
                for chosen in combinations_with_replacement(bids, size):
                    yield tuple(Booking(0, count, *bid) for bid, count in Counter(chosen).items())
            else:
                for who in combinations(idle, size):
                    for chosen in product(bids, repeat=size):
                        yield tuple(Booking(w, 1, *bid) for w, bid in zip(who, chosen, strict=True))

    def _in_step(
        self, bids: list[tuple[int, int]], most: int, free: int, victim_holds: bool
    ) -> Iterator[Move]:
        """Yield the few moves that rivals "in step" consider.

        They make the same bid for every item that they can take. Or they book all but one of the
        free items for the longest duration, and either pass on the last or bid for one round of it.
        """
        reserve = self.prices.index(self.reserve)
        for level, duration in bids:
            if not victim_holds or (level == reserve and duration > 1):
                yield (Booking(0, most, level, duration),)
        if most == free > 1 and not victim_holds and (longest := self.durations[-1]) > 1:
            yield (Booking(0, free - 1, reserve, longest),)
            for level in range(len(self.prices)):
                yield Booking(0, free - 1, max(level, reserve), longest), Booking(0, 1, level, 1)


class Moves(NamedTuple):
    """All situations, moves and outcomes, as flat arrays for the kernels.

    Lists of varying length lie end to end. For example, the moves of situation i are those from
    `move_starts[i]` up to `move_starts[i + 1]`. The other `_starts` arrays work in the same way.
    """

    situations: Ints
    """By (the rivals' holds, rounds that the victim still holds), the situation, or -1 if none.

    In situation 0 no item is held.
    """
    victim_holds: Ints
    """By situation, for how many more rounds the victim holds an item."""
    openings: Ints
    """By situation: the place of its free items in `frees`, or -1 if the victim cannot win."""
    frees: Ints
    """Each number of free items at which the victim can win."""
    decisions: Ints
    """By situation: its number among those with more than one move, or -1."""
    move_starts: Ints
    needs: Ints
    """By move: the lowest price level at which the victim wins."""
    losses: Ints
    """By move, the outcome if the victim does not win."""
    win_starts: Ints
    wins: Ints
    """For each move, the outcomes if the victim wins, as indices into the situation's `slots`."""
    win_chances: Floats
    """The probability of each entry of `wins`, given that the victim wins."""
    slot_starts: Ints
    slots: Ints
    """For each situation, rows of (an outcome of a victim's win, the lowest level giving it)."""
    outcomes: Ints
    """By outcome, the index of the rivals' holds, then each payer's payment as a `costs` index."""
    costs: Ints
    """The distinct amounts that a payer can pay in one round, in millionths of a credit."""
    booking_starts: Ints
    bookings: Ints
    """For each move, rows with the four fields of `Booking`."""


@lru_cache(maxsize=8)
def list_moves(rivals: Rivals, victim_durations: tuple[int, ...]) -> tuple[Moves, list[Holds]]:
    """Return the moves of every reachable situation, and the rivals' holds in order of their index.

    Raises:
        UnavailableError: If there are more than `MAX_MOVES`.
    """
    holds, costs, outcomes = _Numbering[Holds](), _Numbering[int](), _Numbering[tuple[int, ...]]()
    situations, frees, prices = (
        _Numbering[tuple[int, int]](),
        _Numbering[int](),
        rivals.prices,
    )

    def outcome(before: Holds, move: Move) -> int:
        paid = [0] * rivals.payers
        for payer, count, level, duration in move:
            paid[payer] += count * prices[level] * duration
        return outcomes.number((holds.number(_after(before, move)), *map(costs.number, paid)))

    situations.number((holds.number(()), 0))
    openings, move_counts, slots, needs, losses, wins = [], [], [], [], [], []
    moves: list[Move] = []
    # This is a breadth-first search: the loop appends each new situation to the list that it reads.
    for number, victim_hold in situations.entries:
        before, lowest = holds.entries[number], dict[int, int]()
        free = rivals.items - _held(before) - (victim_hold > 0)
        can_win, places, first = free > 0 and not victim_hold, _Numbering[int](), len(moves)
        for move in rivals.moves(before, free, victim_hold > 0):
            if len(moves) + len(situations.entries) > MAX_MOVES:
                raise UnavailableError(TOO_MANY_MOVES)
            need, results = _if_she_wins(move, free) if can_win else (0, [])
            won = [(outcome(before, rest), chance) for rest, chance in results]
            lowest |= {each: min(need, lowest.get(each, need)) for each, _ in won}
            wins.append([(places.number(each), chance) for each, chance in won])
            losses.append(outcome(before, move))
            needs.append(need)
            moves.append(move)
            situations.number((outcomes.entries[losses[-1]][0], max(victim_hold - 1, 0)))
        for after in dict.fromkeys(outcomes.entries[each][0] for each in lowest):
            for duration in victim_durations:
                situations.number((after, duration - 1))
        openings.append(frees.number(free) if can_win else -1)
        move_counts.append(len(moves) - first)
        slots.append(list(lowest.items()))

    numbers = np.full((len(holds.entries), max(victim_durations)), -1)
    numbers[tuple(np.transpose(situations.entries))] = range(len(situations.entries))
    deciding = np.array(move_counts) > 1
    listed = Moves(
        situations=numbers,
        victim_holds=np.array([hold for _, hold in situations.entries]),
        openings=np.array(openings),
        frees=np.array(frees.entries),
        decisions=np.where(deciding, deciding.cumsum() - 1, -1),
        move_starts=_starts(move_counts),
        needs=np.array(needs),
        losses=np.array(losses),
        win_starts=_starts(map(len, wins)),
        wins=np.array([place for each in wins for place, _ in each]),
        win_chances=np.array([chance for each in wins for _, chance in each]),
        slot_starts=_starts(map(len, slots)),
        slots=np.array([slot for each in slots for slot in each]),
        outcomes=np.array(outcomes.entries),
        costs=np.array(costs.entries),
        booking_starts=_starts(map(len, moves)),
        bookings=np.array([booking for move in moves for booking in move], np.int64).reshape(-1, 4),
    )
    return listed, holds.entries


def _if_she_wins(move: Move, free: int) -> tuple[int, list[tuple[Move, float]]]:
    """Return the lowest price level at which the victim beats `move`, and what is then left of it.

    Each remainder is the rivals' bids that still win, and comes with its probability.
    """
    if sum(booking.number for booking in move) < free:
        return 0, [(move, 1.0)]
    level = min(booking.level for booking in move)
    tied = [booking for booking in move if booking.level == level]
    total = sum(booking.number for booking in tied)
    return level + 1, [
        (tuple(b._replace(number=b.number - (b is loser)) for b in move), loser.number / total)
        for loser in tied
    ]


def _after(holds: Holds, move: Move) -> Holds:
    """Return the rivals' holds at the start of the next round, if every bid of `move` wins."""
    counts = Counter[tuple[int, int]]()
    for payer, rounds, count in [*holds, *((b.payer, b.duration, b.number) for b in move)]:
        if rounds > 1 and count:
            counts[payer, rounds - 1] += count
    return tuple(sorted((*key, count) for key, count in counts.items()))


def _held(holds: Holds) -> int:
    return sum(count for _, _, count in holds)


def _starts(counts: Iterable[int]) -> Ints:
    return np.cumsum([0, *counts])


Entry = TypeVar("Entry", bound=Hashable)


class _Numbering(Generic[Entry]):
    """Numbers entries as they first come up. `entries` may be iterated while it grows."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._numbers: dict[Entry, int] = {}

    def number(self, entry: Entry) -> int:
        if entry not in self._numbers:
            self._numbers[entry] = len(self.entries)
            self.entries.append(entry)
        return self._numbers[entry]
