"""The dynamic programs behind the Robust Bidding Policy's exact ratios, for independent demands.

**State.** The round t, the *units* u that the victim has left, which are the rounds that she can
pay for at the reserve, and the rounds R that the rivals can still pay to block. `bounds.py`
explains why nothing else matters.

**Recurrence.** V(t, u, R) is the victim's expected utility from round t on, and is 0 after the last
round. Demand k has probability q(k), duration d(k) and worth w(k). She requests it with probability
r(k), which counts as 0 if d(k) > u. The rivals either leave the round open or block it::

    let_be(k) = r(k) * (w(k) + V(t + d(k), u - d(k), R)) + (1 - r(k)) * V(t + 1, u, R)
    blocked   = V(t + 1, u, R - 1), or infinity if R = 0

    V(t, u, R) = (1 - leak) * min(sum_k q(k) let_be(k), blocked)
                 + leak * sum_k q(k) min(let_be(k), blocked)

`utility_against_informed` solves this backward in time. With R = 0 there is no choice, and
`utility_alone` gets the same value faster, by carrying each state's probability forward.

**Why it is exact.** Demands are independent, so the state holds all that matters of the past, and
the rivals take the better of their only two useful actions in every state. The forward sum skips
only states whose probability is below 1e-20.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.compiling import compiled

_NEGLIGIBLE = 1e-20
ALMOST = 1 - 1e-11
"""The rivals block only if that leaves under this fraction of the value. Less is rounding error."""
_EIGHT_ONES = np.uint64(0x0101010101010101)


class Requested(NamedTuple):
    """The demands that the victim may request, then one row for all that she never requests.

    Each array is by demand. `requests` is the probability that the victim requests a demand that
    she has.
    """

    durations: Ints
    worths: Floats
    probabilities: Floats
    requests: Floats


class Choices(NamedTuple):
    """Whether the rivals block, by the round, the victim's units, their view and their blocks left.

    A *view* is the demand that leaked, and the last view is that nothing did. A table of every
    state would be too large, but the choice seldom changes from one number of blocks to the next.
    So only the numbers at which it flips are kept, starting from not blocking at 0 blocks.
    """

    spans: NDArray[np.int32]
    """By (round, units, view, start or end), a slice of `changes`. Empty if none are to be kept."""
    changes: NDArray[np.int32]
    """The numbers of blocks at which the choice flips, rising within each slice."""


@compiled
def utility_alone(
    rounds: int, units: int, durations: Ints, chances: Floats, gains: Floats
) -> float:
    """Return the victim's expected utility when she is alone in the market for `rounds`.

    The arrays are by distinct duration, in rising order. `chances` is the probability that a round
    brings a request of that duration, and `gains` is that probability times the mean worth.

    The sum runs forward over the states (rounds passed, rounds booked). `reach[booked]` is the
    probability that the victim is ever free to bid having passed `passed` rounds and booked
    `booked`, which is in round `passed + booked`. Only the band of likely states is visited.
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
                # A booking that the victim cannot pay for lands past `size`, which is never read.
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
    """Solve the module's recurrence, and record the rivals' choices in `choices`.

    The rivals may see the victim's demand, but never whether she will request it.

    Returns:
        The victim's expected utility, and the number of flips in the rivals' choices. If that is
        more than `choices.changes` has room for, the recorded choices are incomplete.
    """
    durations, worths, probabilities, requests = demands
    layers, kinds = durations.max() + 1, len(durations)
    # V by (round modulo the layers, units, blocks).
    values = np.zeros((layers, units + 1, blocks + 1))
    # By (demand, blocks), the value if the round is left open, if it is blocked, and the lower of
    # the two. The last row of each is the mean over demands.
    let_be, blocked, better = np.empty((3, kinds + 1, blocks + 1))
    changes = 0
    for round_ in range(rounds - 1, -1, -1):
        now, soon = round_ % layers, (round_ + 1) % layers
        # With more blocks than rounds left, the value stays 0 and the choice is as with as many.
        count = min(blocks, rounds - round_) + 1
        # The victim cannot have booked more rounds than have passed.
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
    """Append the flips of one (round, units) to `changes` at `end`, and return the new end.

    `let_be` and `blocked` are by (view, blocks), and `spans` is by (view, start or end).
    """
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
    """Return 1 for each market in which the rivals block, and otherwise 0. Arrays are by market."""
    out = np.zeros(len(rounds), np.int64)
    for market in range(len(rounds)):
        start, end = choices.spans[rounds[market], units[market], views[market]]
        out[market] = np.searchsorted(choices.changes[start:end], blocks[market], side="right") % 2
    return out
