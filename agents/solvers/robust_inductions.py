"""The dynamic programs behind the robust bidder's exact ratios.

Her budget is counted in `units`, the rounds that she can pay for at the reserve. She bids for a
demand only if its duration is at most the units that she has left.
"""

import numpy as np

from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.compiling import compiled

_NEGLIGIBLE = 1e-20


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
def utility_alone_in_bursts(
    rounds: int,
    units: int,
    persistence: float,
    durations: Ints,
    worths: Floats,
    probabilities: Floats,
    requests: Floats,
) -> float:
    """Backward induction over (round, units, demand). The demands must include "no demand".

    k rounds on, her demand is still the same draw with chance persistence^k, and else a fresh one.
    """
    layers = durations.max() + 1
    given = np.zeros((layers, len(durations), units + 1))
    fresh = np.zeros((layers, units + 1))
    for round_ in range(rounds - 1, -1, -1):
        now, soon = round_ % layers, (round_ + 1) % layers
        fresh[now] = 0
        for kind in range(len(durations)):
            duration = durations[kind]
            later, kept = (round_ + duration) % layers, persistence**duration
            for left in range(units + 1):
                utility = (
                    persistence * given[soon, kind, left] + (1 - persistence) * fresh[soon, left]
                )
                if left >= duration:
                    rest = left - duration
                    after = kept * given[later, kind, rest] + (1 - kept) * fresh[later, rest]
                    utility += requests[kind] * (worths[kind] + after - utility)
                given[now, kind, left] = utility
                fresh[now, left] += probabilities[kind] * utility
    return float(fresh[0, units])


@compiled
def utility_under_leak(
    rounds: int,
    units: int,
    blocks: int,
    leak: float,
    durations: Ints,
    worths: Floats,
    probabilities: Floats,
    requests: Floats,
) -> float:
    """Backward induction over (round, units, rounds that the rivals can still block).

    The rivals block or let her be, whichever leaves her less: for the demand that leaked, or else
    on average. They never see her request coin. The demands must include "no demand".
    """
    layers = durations.max() + 1
    values = np.zeros((layers, units + 1, blocks + 1))
    blocked, unseen, seen = np.full(blocks + 1, np.inf), np.empty(blocks + 1), np.empty(blocks + 1)
    for round_ in range(rounds - 1, -1, -1):
        for left in range(units + 1):
            passing = values[(round_ + 1) % layers, left]
            for block in range(blocks):
                blocked[block + 1] = passing[block]
            unseen[:] = 0
            seen[:] = 0
            for kind in range(len(durations)):
                duration, chance, worth = durations[kind], probabilities[kind], worths[kind]
                request = requests[kind] if duration <= left else 0.0
                after = values[(round_ + duration) % layers, max(left - duration, 0)]
                for block in range(blocks + 1):
                    let_be = passing[block] + request * (worth + after[block] - passing[block])
                    unseen[block] += chance * let_be
                    seen[block] += chance * min(let_be, blocked[block])
            now = values[round_ % layers, left]
            for block in range(blocks + 1):
                now[block] = leak * seen[block] + (1 - leak) * min(unseen[block], blocked[block])
    return float(values[0, units, blocks])
