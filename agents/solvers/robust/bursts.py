"""A lower bound on the Robust Bidding Policy's worst case when demand comes in bursts.

The rivals' best attack depends on all that they have seen. So this solves a game in which they are
told the victim's demand after each round that they leave open. In a round that they block they
learn nothing, as in the real market, unless her demand leaks.

**State.** It is (o, u, R, j, c), where

- o, or `open`, is the rounds left, less those that the rivals can still pay to block;
- u, or `units`, is the rounds that the victim can pay for at the reserve;
- R, or `blocks`, is the rounds that the rivals can pay to block;
- j is the demand that they were last told, and c is their *certainty* that it has been repeated
  ever since. They believe in demand k with probability `b(k) = c * [k = j] + (1 - c) * q(k)`, where
  q(k) is its probability in a fresh draw.

**Recurrence.** V is the victim's future utility. It is 0 once o <= 0, since the rivals then block
all the rest. Demand k has duration d(k) and worth w(k). She requests it with probability r(k),
which counts as 0 if d(k) > u. With p the persistence::

    let_be(k)     = r(k) * (w(k) + E V(o - d(k), u - d(k), R, belief when the booking ends))
                    + (1 - r(k)) * V(o - 1, u, R, k, p)
    blocked(j, c) = V(o, u, R - 1, j, c * p), or infinity if R = 0

    V(o, u, R, j, c) = (1 - leak) * min(sum_k b(k) let_be(k), blocked(j, c))
                       + leak * sum_k b(k) min(let_be(k), blocked(k, 1))

When a booking ends, the belief is (k, p ** d(k)), unless a later demand has leaked during it.

**Why it is a lower bound.** These rivals know all that real ones do and more, so they can do at
least as much harm. Only some certainties are solved, and rounding to those also amounts to extra
information (see `certainties.py`). With R = 0 the rivals have no choice to make, and the result is
the exact utility against idle rivals.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.solvers.certainties import (
    certainty_levels,
    level_chances,
    staying_chances,
)
from pseudomarket_env.agents.solvers.robust.inductions import ALMOST, Requested
from pseudomarket_env.arrays import Floats, Ints
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.threads import map_on_cores

LEAKED = 63
"""The bit of a choice that is for a leaked demand. Each bit below it is for one certainty."""

_MOST_CHOICES = 2**23
_UNITS_AT_ONCE = 64
"""How many budgets each inner loop solves, chosen so that their values fit in a core's cache."""
_FEW_BLOCKS = 100
"""With `blocks` at most this, waking a thread costs more than it saves."""


class BurstChoices(NamedTuple):
    """Whether the rivals block. A large game keeps this for some of its states only."""

    certainties: Floats
    """Those that were solved, falling from the persistence to 0."""
    kept: tuple[Ints, Ints, Ints]
    """The values of `open`, `units` and `blocks` that have choices, each rising."""
    bits: NDArray[np.uint64]
    """By (open, units, blocks, demand told): a bit for each belief with which they block."""


class _Beliefs(NamedTuple):
    """Where a belief leads. A *level* is a place in `certainties`."""

    leak: float
    certainties: Floats
    stays: Floats
    """By level: the chance that a blocked round keeps it. Otherwise it leads to the next."""
    same: Floats
    """By (demand, level): the chance that a booking for it ends at that level, with that demand."""
    fresh: Floats
    """The same, for ending with a fresh demand, which has leaked during the booking."""
    reach: Ints
    """By demand: the first level that its booking can end at, and one past the last."""


class _Values(NamedTuple):
    """The victim's future utility, in the forms that the recurrence reads."""

    after_pass: Floats
    """By (open modulo 2, blocks, demand, units), once the victim has passed with that demand."""
    after_booking: Floats
    """By (open modulo the layers, blocks, demand, units), once a booking for it has ended."""
    unknown: Floats
    """By units, for the last `open` solved, if the rivals have all blocks and know nothing."""


def induce_bursts(
    sizes: tuple[int, int, int], leak: float, persistence: float, demands: Requested, levels: int
) -> tuple[float, BurstChoices]:
    """Return the bound on the victim's total utility, and the rivals' choices.

    `sizes` are `open`, `units` and `blocks` in the first round. At most `levels` certainties are
    solved, and at least 2.
    """
    open_rounds, units, blocks = sizes
    beliefs = _beliefs(leak, persistence, demands.durations, min(levels, LEAKED))
    kinds, layers = len(demands.durations), int(demands.durations.max()) + 1
    kept = _kept(sizes, _MOST_CHOICES // kinds if blocks else 1)
    bits = np.zeros((*map(len, kept), kinds), np.uint64)
    open_places, unit_places, block_places = map(_places, sizes, kept)
    values = _Values(
        after_pass=np.zeros((2, blocks + 1, kinds, units + 1)),
        after_booking=np.zeros((layers, blocks + 1, kinds, units + 1)),
        unknown=np.zeros(units + 1),
    )
    for open_ in range(1, open_rounds + 1):
        # The victim cannot have booked more rounds than were left open so far.
        fewest = max(0, units - (open_rounds - open_))
        keeping = bits[open_places[open_]] if open_places[open_] >= 0 else bits[0, :0]
        ends = [*range(fewest, units + 1, _UNITS_AT_ONCE), units + 1]
        solve = partial(
            _solve_units, open_, demands, beliefs, values, keeping, unit_places, block_places
        )
        map_on_cores(solve, list(pairwise(ends)), together=blocks > _FEW_BLOCKS)
    return float(values.unknown[units]), BurstChoices(beliefs.certainties, kept, bits)


def _beliefs(leak: float, persistence: float, durations: Ints, levels: int) -> _Beliefs:
    """Tabulate how the rivals' belief changes in a blocked round, and during each booking."""
    certainties = certainty_levels(persistence, levels)
    same, fresh = np.zeros((2, len(durations), len(certainties)))
    for kind, duration in enumerate(durations):
        # When a booking ends, the rivals know the last demand that leaked, or else the booking's.
        ages = np.arange(1, duration + 1)
        last_told = (1 - leak) ** (ages - 1) * np.where(ages < duration, leak, 1)
        repeated = persistence ** (duration - ages)
        landing = level_chances(certainties, persistence**ages)
        same[kind] = (last_told * repeated) @ landing
        fresh[kind] = (last_told * (1 - repeated)) @ landing
    reach = np.array([np.flatnonzero(row)[[0, -1]] + [0, 1] for row in same + fresh])
    return _Beliefs(leak, certainties, staying_chances(certainties), same, fresh, reach)


def _kept(sizes: tuple[int, int, int], most: int) -> tuple[Ints, Ints, Ints]:
    """Return, for each of `sizes`, the values at which choices are stored.

    That is all values if they make at most `most` states. Otherwise they are densest near 0.
    """
    counts = np.array(sizes) + 1
    while counts.prod() > most:
        counts[counts.argmax()] = counts.max() * 0.95
    spread = (
        np.arange(count) + np.rint((size + 1 - count) * np.linspace(0, 1, count) ** 2).astype(int)
        for size, count in zip(sizes, counts, strict=True)
    )
    first, second, third = spread
    return first, second, third


def _places(size: int, kept: Ints) -> Ints:
    """For each value up to `size`, its place among those kept, or -1."""
    places = np.full(size + 1, -1)
    places[kept] = range(len(kept))
    return places


@compiled
def _solve_units(
    open_: int,
    demands: Requested,
    beliefs: _Beliefs,
    values: _Values,
    bits: NDArray[np.uint64],
    unit_places: Ints,
    block_places: Ints,
    span: tuple[int, int],
) -> None:
    """Solve one value of `open`, for every `blocks` and for the units in `range(*span)`.

    The results go to `values`. `bits` is this `open`'s part of `BurstChoices.bits`, by (units,
    blocks, demand told), and is empty if none is stored. `unit_places` and `block_places` give the
    index in `bits` of each number of units and of blocks, or -1.
    """
    chances, leak, certainties = demands.probabilities, beliefs.leak, beliefs.certainties
    stays, same, fresh, reach = beliefs.stays, beliefs.same, beliefs.fresh, beliefs.reach
    (first, last), kinds, levels = span, len(chances), len(certainties)
    count, ending = last - first, open_ % len(values.after_booking)
    # V by (demand told, level, units). It is updated in place, so an entry holds the value for one
    # block fewer until it is overwritten. It starts huge, so that rivals with no blocks never
    # choose to block. The extra last level is padding, and always has weight 0.
    table = np.zeros((kinds, levels + 1, count))
    table[:, :levels] = 1e300
    # By (demand, units), the value if the round is left open, and the value if that demand leaks.
    # The last row of each is the mean over a fresh draw.
    if_open, if_seen = np.empty((kinds + 1, count)), np.empty((kinds + 1, count))
    any_demand = np.zeros((reach[:, 1].max(), count))
    for blocks in range(values.after_pass.shape[1]):
        _let_be(open_, blocks, first, demands, values, if_open)
        if_seen[kinds] = 0.0
        for kind in range(kinds):
            for u in range(count):
                if_seen[kind, u] = min(if_open[kind, u], table[kind, 0, u])
                if_seen[kinds, u] += chances[kind] * if_seen[kind, u]
        if len(bits) and block_places[blocks] >= 0:
            _record(beliefs, table, if_open, unit_places[first:last], bits[:, block_places[blocks]])
        for kind in range(kinds):
            for level in range(levels):
                sure, stay = certainties[level], stays[level]
                for u in range(count):
                    below = table[kind, level + 1, u]
                    blocked = below + stay * (table[kind, level, u] - below)
                    let_be = if_open[kinds, u] + sure * (if_open[kind, u] - if_open[kinds, u])
                    table[kind, level, u] = min(let_be, blocked)
                for u in range(count * (leak > 0)):
                    seen = if_seen[kinds, u] + sure * (if_seen[kind, u] - if_seen[kinds, u])
                    table[kind, level, u] += leak * (seen - table[kind, level, u])
        for level in range(len(any_demand) * (leak > 0)):
            any_demand[level] = 0.0
            for kind in range(kinds):
                for u in range(count):
                    any_demand[level, u] += chances[kind] * table[kind, level, u]
        for kind in range(kinds):
            passed = values.after_pass[open_ % 2, blocks, kind, first:last]
            booked = values.after_booking[ending, blocks, kind, first:last]
            for u in range(count):
                passed[u], booked[u] = table[kind, 0, u], 0.0
            for level in range(reach[kind, 0], reach[kind, 1]):
                own, other = same[kind, level], fresh[kind, level]
                for u in range(count):
                    booked[u] += own * table[kind, level, u] + other * any_demand[level, u]
    for u in range(count):
        values.unknown[first + u] = table[0, levels - 1, u]


@compiled
def _let_be(
    open_: int, blocks: int, first: int, demands: Requested, values: _Values, out: Floats
) -> None:
    """Write let_be(k) into `out`, by (demand, units from `first`). The last row is the mean."""
    kinds, count = len(out) - 1, out.shape[1]
    out[kinds] = 0.0
    for kind in range(kinds):
        duration, worth = demands.durations[kind], demands.worths[kind]
        request, chance = demands.requests[kind], demands.probabilities[kind]
        passed = values.after_pass[(open_ - 1) % 2, blocks, kind, first : first + count]
        for u in range(count):
            out[kind, u] = passed[u]
        # With fewer units than the duration the victim cannot book. A booking that outlasts `open`
        # reads a layer that is not yet solved, and that holds 0 as it should.
        poor, layer = max(0, duration - first), (open_ - duration) % len(values.after_booking)
        able = out[kind, poor:]
        booked = values.after_booking[layer, blocks, kind, first + poor - duration :]
        for u in range(len(able)):
            able[u] += request * (worth + booked[u] - able[u])
        for u in range(count):
            out[kinds, u] += chance * out[kind, u]


@compiled
def _record(
    beliefs: _Beliefs, table: Floats, if_open: Floats, places: Ints, bits: NDArray[np.uint64]
) -> None:
    """Set the bits of the beliefs with which the rivals block, for the units that are stored.

    `table` is by (demand told, level, units), and `if_open` by (demand, units). `places` gives each
    number of units its row in `bits`, or -1. `bits` is by (row, demand told).
    """
    certainties, stays = beliefs.certainties, beliefs.stays
    for u in range(len(places)):
        for kind in range(len(table) * (places[u] >= 0)):
            told, mean = if_open[kind, u], if_open[len(table), u]
            choice = np.uint64(table[kind, 0, u] < ALMOST * told) << np.uint64(LEAKED)
            for level in range(len(certainties)):
                below = table[kind, level + 1, u]
                blocked = below + stays[level] * (table[kind, level, u] - below)
                blocking = blocked < ALMOST * (mean + certainties[level] * (told - mean))
                choice |= np.uint64(blocking) << np.uint64(level)
            bits[places[u], kind] = choice
