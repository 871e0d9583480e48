"""Holds the bids that a policy really draws against the probabilities that it states.

An exact figure is computed from `probabilities`, and the market is played by `bid`. They may differ
only in a corner, such as after a rival has first paid. So no bid may be one that was given no
chance. The draws are also counted apart for each level of several fields of the observation, and of
pairs of them, and every count must be near its expectation.

A count x of independent draws with expectation m is as far out as it is with a chance of at most
exp(-(x log(x / m) - x + m)), which is Chernoff's bound.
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
"""Places in `_FIELDS`."""
_BITS, _MOST_COUNTS = 10, 2**18
_SPREAD = np.array([int("0".join(f"{level:b}"), 2) for level in range(2 ** (_BITS // 2))])
"""A level with a 0 between its bits. Interleaving two keeps a pair's neighbouring cells near."""
_FALSE_ALARM = 1e-8


class BeliedError(UnavailableError):
    """A policy bids otherwise than it states, so nothing may be computed from what it states."""


class BidAudit:
    """Counts the bids of one seat's policy, in the observations that it is shown."""

    def __init__(self, policy: Profile, scenario: Scenario, seat: int) -> None:
        self._policy, self._scenario = policy, scenario
        self._actions, self._view = DiscreteActions(scenario), SeatView(scenario, seat)
        self._rng, self._impossible = np.random.default_rng(0), False
        # The levels are a power of 2, so that neighbours can be merged again and again.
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
        # A bid that cannot win is as good as a pass, so a policy may make one for the other.
        counting = self._view.valid(observations, actions.credits, actions.durations)
        counting &= self._view.can_win(observations)[:, None]
        made = np.zeros(chances.shape)
        for _ in range(draws):
            bids = self._policy.bid(observations.copy(), self._rng)
            prices, durations = checked_bids(self._scenario, bids, len(observations))
            levels = actions.grid.searchsorted(prices).clip(max=len(actions.grid) - 1)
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
        """The level of each row, in each field and then in each pair."""
        levels = (observations[:, _FIELDS] * 2**_BITS).astype(np.int64).clip(0, 2**_BITS - 1)
        spread = _SPREAD[levels >> _BITS // 2]
        pairs = 2 * spread[:, _PAIRS[0]] + spread[:, _PAIRS[1]]
        places: Ints = np.hstack([levels, pairs]) >> (_BITS - self._bits)
        return places

    def check(self) -> None:
        """Raise `BeliedError` if the counts so far are too far from what was stated."""
        counted, expected = self._counted, self._expected
        # There are under twice as many counts over all the merged levels, and each has two tails.
        threshold = math.log(4 * counted.size / _FALSE_ALARM)
        while True:
            if self._impossible or (special.kl_div(counted, expected) > threshold).any():
                raise BeliedError("the policy's bids do not follow its stated probabilities")
            if counted.shape[1] == 1:
                return
            counted, expected = (each[:, ::2] + each[:, 1::2] for each in (counted, expected))


@compiled
def _accumulate(totals: Floats, places: Ints, numbers: Floats) -> None:
    """Add `numbers`, by (row, action), to `totals`, by (field or pair, level, action)."""
    for row in range(len(numbers)):
        for field in range(places.shape[1]):
            for action in range(numbers.shape[1]):
                totals[field, places[row, field], action] += numbers[row, action]
