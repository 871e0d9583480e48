"""The dynamic programs behind the robust bidder's exact ratios, where her demands are independent.

Her budget is counted in `units`, the rounds that she can pay for at the reserve. She bids for a
demand only if its duration is at most the units that she has left.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.compiling import compiled

_NEGLIGIBLE = 1e-20
ALMOST = 1 - 1e-11
"""A value that is at least this part of another is no lower, but for rounding."""
_EIGHT_ONES = np.uint64(0x0101010101010101)


class Requested(NamedTuple):
    """The demands that she may request, then one row for all the rounds in which she does not."""

    durations: Ints
    worths: Floats
    probabilities: Floats
    requests: Floats


class Choices(NamedTuple):
    """Whether the rivals block, by the round, her units, their view and the blocks they have left.

    A *view* is the demand that leaked, or in the last place that nothing did. A table of every
    state would be too large, but the choice seldom changes from one number of blocks to the next.
    So only the numbers at which it does are kept. With no blocks left, the rivals let her be.
    """

    spans: NDArray[np.int32]
    """By (round, units, view): where its changes start and end. Empty if none are to be kept."""
    changes: NDArray[np.int32]


@compiled
def utility_alone(
    rounds: int, units: int, durations: Ints, chances: Floats, gains: Floats
) -> float:
    """Sum her gains over the states (rounds passed, rounds booked), forward in time.

    `reach[booked]` is the chance that she is ever free to bid having passed `passed` rounds and
    booked `booked`; that is in round `passed + booked`. Only the band of likely states is visited.
    """
    size = min(rounds, units - durations[0] + 1)
    if size <= 0:
        return 0.0
    gain, stay = np.zeros(size), np.ones(size)
    for kind in range(len(durations)):
        affordable = max(0, units - durations[kind] + 1)
        gain[:affordable] += gains[kind]
        stay[:affordable] -= chances[kind]

    reach = np.zeros(size + durations[-1])
    reach[0] = 1.0
    total, low, high = 0.0, 0, 0
    for passed in range(rounds):
        end = min(size, rounds - passed)
        while low < end and reach[low] < _NEGLIGIBLE:
            low += 1
        booked = low
        while booked < end and booked <= high:
            chance = reach[booked]
            if chance >= _NEGLIGIBLE:
                total += chance * gain[booked]
                # A booking that she cannot pay for lands past `size`, which is never read.
                for kind in range(len(durations)):
                    reach[booked + durations[kind]] += chance * chances[kind]
                reach[booked] = chance * stay[booked]
                high = max(high, booked + durations[-1])
            booked += 1
    return total


@compiled
def utility_against_informed(
    rounds: int, units: int, blocks: int, leak: float, demands: Requested, choices: Choices
) -> tuple[float, int]:
    """Backward induction over (round, units, rounds that the rivals can still block).

    The rivals block or let her be, whichever leaves her less: for the demand that leaked, or else
    on average. They never see her request coin.

    Returns her utility, and how many changes there are, which may be more than `choices` holds.
    """
    durations, worths, probabilities, requests = demands
    layers, kinds = durations.max() + 1, len(durations)
    values = np.zeros((layers, units + 1, blocks + 1))
    # By what the rivals do: let her be, block, or the better of the two. The last row is the mean.
    let_be, blocked, better = np.empty((3, kinds + 1, blocks + 1))
    changes = 0
    for round_ in range(rounds - 1, -1, -1):
        now, soon = round_ % layers, (round_ + 1) % layers
        # With more blocks than rounds left, the value stays 0 and the choice is as with as many.
        count = min(blocks, rounds - round_) + 1
        # She cannot have booked more rounds than have passed.
        for left in range(max(0, units - round_), units + 1):
            let_be[kinds], blocked[kinds], better[kinds] = 0.0, 0.0, 0.0
            for kind in range(kinds):
                duration, chance, worth = durations[kind], probabilities[kind], worths[kind]
                request = requests[kind] if duration <= left else 0.0
                later, rest = (round_ + duration) % layers, max(left - duration, 0)
                for block in range(count):
                    passing = values[soon, left, block]
                    if_open = passing + request * (worth + values[later, rest, block] - passing)
                    if_blocked = values[soon, left, block - 1] if block else if_open
                    let_be[kind, block], blocked[kind, block] = if_open, if_blocked
                    better[kind, block] = min(if_open, if_blocked)
                    let_be[kinds, block] += chance * if_open
                    blocked[kinds, block] += chance * if_blocked
                    better[kinds, block] += chance * better[kind, block]
            if len(choices.spans):
                changes = _record(
                    let_be, blocked, count, choices.spans[round_, left], choices.changes, changes
                )
            for block in range(count):
                unseen = min(let_be[kinds, block], blocked[kinds, block])
                values[now, left, block] = leak * better[kinds, block] + (1 - leak) * unseen
    return float(values[0, units, blocks]), changes


@compiled
def _record(
    let_be: Floats,
    blocked: Floats,
    count: int,
    spans: NDArray[np.int32],
    changes: NDArray[np.int32],
    end: int,
) -> int:
    """Append one state's changes at `end`, and return the new end. Values are by (view, blocks)."""
    flags = np.zeros(8 * (count // 8 + 1), np.uint8)
    words = flags.view(np.uint64)  # Eight flags are compared at once, and few words hold a change.
    for view in range(len(let_be)):
        for block in range(count):
            flags[block] = blocked[view, block] < ALMOST * let_be[view, block]
        spans[view, 0], blocking = end, 0
        for word in range(len(words)):
            if words[word] != _EIGHT_ONES * np.uint64(blocking):
                for block in range(8 * word, min(8 * word + 8, count)):
                    if flags[block] != blocking:
                        if end < len(changes):
                            changes[end] = block
                        end, blocking = end + 1, 1 - blocking
        spans[view, 1] = end
    return end


@compiled
def are_blocking(choices: Choices, rounds: Ints, units: Ints, views: Ints, blocks: Ints) -> Ints:
    """Return 1 for each market in which the rivals block, and otherwise 0."""
    out = np.zeros(len(rounds), np.int64)
    for market in range(len(rounds)):
        start, end = choices.spans[rounds[market], units[market], views[market]]
        out[market] = np.searchsorted(choices.changes[start:end], blocks[market], side="right") % 2
    return out
