"""Tests whether the bids that a policy really makes follow the probabilities that it states.

An exact figure is computed from the policy's `probabilities`, but the market is played by its
`bid`. If the two disagree, the figure is about another policy. They may disagree in only a few
states, such as just after a rival has first paid, and overall frequencies would hide that. So there
are two tests:

- The policy must never make a bid to which it gave probability 0.
- Its bids are counted in bins of the observation, and every count must be near its expectation.
  There are bins for the demand's value, each side's budget and the rounds left, and for each pair
  of the last three. Neighbouring bins are then merged repeatedly and tested again, so that both
  narrow and broad departures show.

By Chernoff's bound, a count of independent draws with expectation m lands as far out as x with
probability at most `exp(-(x log(x / m) - x + m))`. The threshold is set so that an honest policy
fails a check with probability at most `_FALSE_ALARM`.
"""

import math

import numpy as np
from scipy import special

from pseudomarket_env.arrays import Floats, Ints, Observations
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.market.actions import DiscreteActions, checked_bids
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.market.observations import SeatField, SeatView
from pseudomarket_env.policy_profile import Profile
from pseudomarket_env.scenarios.model import Scenario

_FIELDS = [SeatField.VALUE, SeatField.BUDGET, SeatField.ROUNDS_LEFT, SeatField.RIVALS_BUDGET]
_PAIRS = np.array([(1, 2), (1, 3), (2, 3)]).T
"""The pairs of fields that are also binned jointly, as indices into `_FIELDS`."""
# A field or a pair has at most 2 ** _BITS bins, and at most _MOST_COUNTS counts over all actions.
_BITS, _MOST_COUNTS = 10, 2**18
_SPREAD = np.array([int("0".join(f"{level:b}"), 2) for level in range(2 ** (_BITS // 2))])
"""By bin, its number with a 0 put between every two bits.

Two such numbers interleave to the bin of a pair, in Z-order. Merging consecutive bins then merges
cells that are neighbours in the two fields.
"""
_FALSE_ALARM = 1e-8


class BeliedError(UnavailableError):
    """A policy's bids contradict its stated probabilities, so no figure may rest on those."""


class BidAudit:
    """Counts one seat's real bids beside the counts that its stated probabilities predict."""

    def __init__(self, policy: Profile, scenario: Scenario, seat: int) -> None:
        self._policy, self._scenario = policy, scenario
        self._actions, self._view = DiscreteActions(scenario), SeatView(scenario, seat)
        self._rng, self._impossible = np.random.default_rng(0), False
        # The number of bins is a power of 2, so that `check` can halve it down to one.
        self._bits = int(np.clip(math.log2(_MOST_COUNTS / len(self._actions)), 0, _BITS))
        shape = (len(_FIELDS) + _PAIRS.shape[1], 2**self._bits, len(self._actions))
        self._counted, self._expected = np.zeros((2, *shape))

    def add_some(self, observations: Observations, chances: Floats, part: float) -> None:
        """Have the policy bid once in a random `part` of the observations."""
        if len(rows := np.flatnonzero(self._rng.random(len(observations)) < part)):
            self.add(observations[rows], chances[rows], 1)

    def add(self, observations: Observations, chances: Floats, draws: int) -> None:
        """Have the policy bid `draws` times in each observation, for which it stated `chances`."""
        actions, rows = self._actions, np.arange(len(observations))
        # A bid that is invalid or cannot win has the effect of a pass, so a policy may state one
        # and make the other. All such bids are counted as passes.
        counting = self._view.valid(observations, actions.credits, actions.durations)
        counting &= self._view.can_win(observations)[:, None]
        made = np.zeros(chances.shape)
        for _ in range(draws):
            bids = self._policy.bid(observations, self._rng)
            prices, durations = checked_bids(self._scenario, bids, len(observations))
            levels = actions.grid.searchsorted(prices).clip(max=len(actions.grid) - 1)
            # The stated probabilities cover only the grid, so any price off it contradicts them.
            self._impossible |= bool(((actions.grid[levels] != prices) & (durations > 0)).any())
            made[rows, actions.indices(levels, durations)] += 1
        expected = chances * draws
        for numbers in (made, expected):
            numbers[:, 0] += numbers[:, 1:].sum(axis=1, where=~counting[:, 1:])
            numbers[:, 1:] *= counting[:, 1:]
        self._impossible |= bool(((made > 0) & (expected == 0)).any())
        places = self._places(observations)
        _accumulate(self._counted, places, made)
        _accumulate(self._expected, places, expected)

    def _places(self, observations: Observations) -> Ints:
        """Return each observation's bins, by (row, field or pair of fields)."""
        levels = (observations[:, _FIELDS] * 2**_BITS).astype(np.int64).clip(0, 2**_BITS - 1)
        spread = _SPREAD[levels >> _BITS // 2]
        pairs = 2 * spread[:, _PAIRS[0]] + spread[:, _PAIRS[1]]
        places: Ints = np.hstack([levels, pairs]) >> (_BITS - self._bits)
        return places

    def check(self) -> None:
        """Raise `BeliedError` if the counts so far are too far from what was stated."""
        counted, expected = self._counted, self._expected
        # This is a union bound. Over all the merges there are under twice as many counts as now,
        # and each can be too high or too low.
        threshold = math.log(4 * counted.size / _FALSE_ALARM)
        while True:
            # `kl_div(x, m)` is the exponent of Chernoff's bound, x log(x / m) - x + m.
            if self._impossible or (special.kl_div(counted, expected) > threshold).any():
                raise BeliedError("the policy's bids do not follow its stated probabilities")
            if counted.shape[1] == 1:
                return
            counted, expected = (each[:, ::2] + each[:, 1::2] for each in (counted, expected))


@compiled
def _accumulate(totals: Floats, places: Ints, numbers: Floats) -> None:
    """Add `numbers`, by (row, action), to `totals`, by (field or pair, bin, action).

    `places` gives the bins, by (row, field or pair).
    """
    for row in range(len(numbers)):
        for field in range(places.shape[1]):
            for action in range(numbers.shape[1]):
                totals[field, places[row, field], action] += numbers[row, action]
