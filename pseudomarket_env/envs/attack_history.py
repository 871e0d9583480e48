"""Extra observation fields that summarise an episode, for attacking a victim who has memory.

A victim can remember only what she has seen: her own demands, and who won each round at what price.
The wins and prices are public, so an attacker who tracks them can learn how she reacts. They are
inferred here from how the attacker's usual observation changes between rounds, so a policy with
this history needs nothing more from the environment than any other attacker does.
"""

from enum import IntEnum

import numpy as np

from pseudomarket_env.arrays import Flags, Observations
from pseudomarket_env.envs.attack_fields import ATTACK_OBSERVATION_NAMES, AttackField
from pseudomarket_env.market.compiling import compiled
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.model import Scenario


class HistoryField(IntEnum):
    """The fields that follow the attacker's usual ones. Each lies in [0, 1], and starts at 0.

    A price is what a side paid per round and item, divided by `max_price`, and is 0 if that side
    bought nothing. A round is *contested* if the victim could have won it. Each VICTIM field is the
    counterpart of the RIVALS field with the same name.
    """

    RIVALS_PRICE_1 = 0
    """The rivals' price in the last round. The next two fields are for the two rounds before."""
    RIVALS_PRICE_2 = 1
    RIVALS_PRICE_3 = 2
    VICTIM_PRICE_1 = 3
    VICTIM_PRICE_2 = 4
    VICTIM_PRICE_3 = 5
    RIVALS_LAST_PRICE = 6
    """The price at which the rivals last bought, however long ago."""
    VICTIM_LAST_PRICE = 7
    RIVALS_RECENCY = 8
    """Set to 1 when the rivals buy in a contested round, and decays in each one that they skip."""
    VICTIM_RECENCY = 9
    CONTESTED_PRICE_1 = 10
    """The rivals' price in the last contested round. The next two are for the two before it."""
    CONTESTED_PRICE_2 = 11
    CONTESTED_PRICE_3 = 12
    RIVALS_RATE_RECENT = 13
    """How often the rivals bought, as an exponential average over about 4 contested rounds."""
    RIVALS_RATE_LONGER = 14
    """The same, over about 16 contested rounds."""
    RIVALS_RATE_EPISODE = 15
    """The fraction of all the contested rounds so far in which the rivals bought."""
    RIVALS_PRICE_RECENT = 16
    """The rivals' price, as an exponential average over about 4 contested rounds."""
    VICTIM_RATE_RECENT = 17
    RIVALS_BOUGHT = 18
    """The fraction of all the rounds so far, contested or not, in which the rivals bought."""
    VICTIM_BOUGHT = 19


NAMES_WITH_HISTORY = (*ATTACK_OBSERVATION_NAMES, *(field.name.lower() for field in HistoryField))

_USUAL, _SHOWN = len(AttackField), len(NAMES_WITH_HISTORY)
_PLAYED, _CONTESTED = _SHOWN, _SHOWN + 1
"""The columns that count all rounds and contested rounds. The policy is not shown them."""
_FADING, _RECENT, _LONGER = 0.7, 1 / 4, 1 / 16


class History:
    """Appends the history fields to the attacker's observations of a batch, round after round."""

    def __init__(self, scenario: Scenario) -> None:
        top = max(millionths(scenario.max_price), 1)
        # These turn a drop in a budget field into spending as a multiple of `max_price`. The fields
        # run from 1 down to -1, hence the division by 2.
        budgets = (scenario.rivals_budget() / top / 2, scenario.seats[0].budget / top / 2)
        self._scales = (*budgets, float(scenario.max_duration), float(scenario.items))
        self._last = np.zeros((0, _CONTESTED + 1), np.float32)

    def reset(self, starting: Flags) -> None:
        """Clear the history of the rows in which episodes begin."""
        if len(starting) != len(self._last):
            self._last = np.zeros((len(starting), _CONTESTED + 1), np.float32)
        self._last[starting] = 0

    def preview(self, observations: Observations) -> Observations:
        """Return this round's observations with their history, without recording the round."""
        return _advance(self._last, observations, self._scales)[:, :_SHOWN].copy()

    def follow(self, observations: Observations) -> Observations:
        """Return what `preview` does, and record the round. Call this once in each round."""
        self._last = _advance(self._last, np.asarray(observations, np.float32), self._scales)
        return self._last[:, :_SHOWN].copy()


@compiled
def _advance(
    last: Observations, seen: Observations, scales: tuple[float, float, float, float]
) -> Observations:
    """Return the history `last`, updated with the new observations `seen`.

    All the arrays are by (market, field). The fields of `last` and of the result are the usual
    observation, then the history, then the two counts of rounds.
    """
    rivals_scale, victim_scale, max_duration, items = scales
    out = last.copy()
    for row in range(len(out)):
        before, now, played = last[row], out[row], last[row, _PLAYED]
        for field in range(_USUAL):
            now[field] = seen[row, field]
        now[_PLAYED] += 1
        if played == 0:
            continue
        # A booking is paid for at once, so a price is the drop in a budget divided by the duration.
        # The duration is inferred from how long the victim must now wait.
        rounds = 1 + now[AttackField.VICTIM_WAIT.value] * max_duration
        free = max(1.0, before[AttackField.FREE_ITEMS.value] * items)
        own, hers = AttackField.BUDGET.value, AttackField.VICTIM_BUDGET.value
        rivals = min(max((before[own] - now[own]) * rivals_scale / rounds / free, 0.0), 1.0)
        victim = min(max((before[hers] - now[hers]) * victim_scale / rounds, 0.0), 1.0)
        bought, won, past = 1.0 * (rivals > 0), 1.0 * (victim > 0), now[_USUAL:]
        _push(past, HistoryField.RIVALS_PRICE_1.value, rivals)
        _push(past, HistoryField.VICTIM_PRICE_1.value, victim)
        _approach(past, HistoryField.RIVALS_LAST_PRICE.value, rivals, bought)
        _approach(past, HistoryField.VICTIM_LAST_PRICE.value, victim, won)
        _approach(past, HistoryField.RIVALS_BOUGHT.value, bought, 1.0 / played)
        _approach(past, HistoryField.VICTIM_BOUGHT.value, won, 1.0 / played)
        if before[AttackField.VICTIM_CAN_WIN.value] > 0:
            now[_CONTESTED] += 1
            _push(past, HistoryField.CONTESTED_PRICE_1.value, rivals)
            _approach(past, HistoryField.RIVALS_RECENCY.value, bought, max(bought, 1 - _FADING))
            _approach(past, HistoryField.VICTIM_RECENCY.value, won, max(won, 1 - _FADING))
            _approach(past, HistoryField.RIVALS_RATE_RECENT.value, bought, _RECENT)
            _approach(past, HistoryField.RIVALS_RATE_LONGER.value, bought, _LONGER)
            _approach(past, HistoryField.RIVALS_RATE_EPISODE.value, bought, 1.0 / now[_CONTESTED])
            _approach(past, HistoryField.RIVALS_PRICE_RECENT.value, rivals, _RECENT)
            _approach(past, HistoryField.VICTIM_RATE_RECENT.value, won, _RECENT)
    return out


@compiled
def _push(past: Observations, first: int, value: float) -> None:
    """Shift the three fields from `first` on back by one, and put `value` in the first."""
    past[first + 2], past[first + 1], past[first] = past[first + 1], past[first], value


@compiled
def _approach(past: Observations, field: int, value: float, part: float) -> None:
    """Move a field the fraction `part` of the way to `value`, as a step of a running average."""
    past[field] += part * (value - past[field])
