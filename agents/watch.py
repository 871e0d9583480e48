"""What attackers make of the clock in a replay: a script, and the inputs of a learned attacker.

Both rest on the victim's mean stake by the time of day and of the week, in the log's training
period. `attack_memory.py` says what a stake is.
"""

from dataclasses import dataclass

import numpy as np

from pseudomarket_env.arrays import Flags, Floats, Ints, Observations
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.envs.attack_history import NAMES_WITH_HISTORY
from pseudomarket_env.envs.attack_memory import demand_fields
from pseudomarket_env.errors import InputError
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period, logged_places
from pseudomarket_env.scenarios.rhythm import Rhythm, find_rhythms, rounds_per_day

_FEATURES = ("lift", "lift_soon", "rank", "lift_ahead")
NAMES_WITH_WATCH = (
    *NAMES_WITH_HISTORY,
    *(f"{cycle}_{feature}" for cycle in ("day", "week") for feature in _FEATURES),
)
"""The inputs of a learned attacker with a watch. Each lies in [-1, 1].

A *lift* is (s - u) / (s + u), where u is the usual stake, and s is that of this round, of the next
`max_duration` rounds, or of the rest of the episode. The *rank* rises with the part of that rest in
which no more is at stake than now.
"""

_LEVELS, _LONGEST_MEMORY = 64, 100
_FADINGS = (0.5, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99)


def victim_rhythms(scenario: Scenario) -> tuple[Rhythm, ...]:
    """Return the rhythms of the victim's stake in the training period. Only a replay has any."""
    return find_rhythms(_stakes(scenario), rounds_per_day(scenario)) if scenario.replay else ()


def _stakes(scenario: Scenario) -> Floats:
    places = logged_places(scenario, scenario.seats[0].bidder, "training")
    stakes: Floats = demand_fields(in_period(scenario, "training"))[places, -1]
    return stakes


def after_a_demand(scenario: Scenario, rhythm: Rhythm) -> tuple[float, float]:
    """Fit `bonus` and `fading` to how far her stake exceeds the rhythm's after she had a demand."""
    stakes = _stakes(scenario)
    excess = (stakes - rhythm.profile[rhythm.parts(np.arange(len(stakes)))]) / stakes.mean()
    had, lags = np.flatnonzero(stakes), np.arange(_LONGEST_MEMORY)
    curve = np.array([np.take(excess, had + 1 + lag, mode="wrap").mean() for lag in lags])
    shapes = np.array(_FADINGS)[:, None] ** lags
    bonuses = (shapes @ curve / (shapes**2).sum(axis=1)).clip(min=0)
    best = ((bonuses[:, None] * shapes - curve) ** 2).sum(axis=1).argmin()
    return float(bonuses[best]), _FADINGS[best]


class Forecast:
    """Reads one rhythm. Its stakes are multiples of the usual one."""

    def __init__(self, rhythm: Rhythm) -> None:
        self._rhythm = rhythm
        self._stakes = rhythm.profile / rhythm.profile.mean()
        self._levels = np.unique(np.quantile(self._stakes, np.linspace(0, 1, _LEVELS)))
        # By row, running sums over a cycle: of the times above each level, and then of the stakes.
        rows = np.vstack([self._stakes > self._levels[:, None], self._stakes])
        self._sums = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0)))

    def now(self, clock: Ints) -> Floats:
        """Return the stakes at these times."""
        stakes: Floats = self._stakes[self._rhythm.parts(clock)]
        return stakes

    def ahead(self, clock: Ints, rounds: Floats | int) -> Floats:
        """Return the mean stakes of so many rounds from these times on."""
        return self._mean(-1, clock, rounds)

    def above(self, stakes: Floats, clock: Ints, rounds: Floats) -> Floats:
        """Return the parts of so many rounds, from these times on, with more than `stakes`."""
        levels = (self._levels.searchsorted(stakes, side="right") - 1).clip(min=0)
        return self._mean(levels, clock, rounds)

    def _mean(self, rows: Ints | int, clock: Ints, rounds: Floats | int) -> Floats:
        count, first = len(self._stakes), self._rhythm.parts(clock)
        span = np.rint(rounds * count / self._rhythm.period).clip(min=1).astype(np.int64)
        cycles, last = np.divmod(first + span, count)
        total = cycles * self._sums[rows, -1] + self._sums[rows, last] - self._sums[rows, first]
        means: Floats = total / span
        return means


def _rounds_left(observations: Observations, scenario: Scenario) -> Floats:
    return (observations[:, AttackField.ROUNDS_LEFT].astype(np.float64) + 1) / 2 * scenario.rounds


class WatchInputs:
    """Appends the last of `NAMES_WITH_WATCH` to an attacker's other inputs."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        found = [Forecast(rhythm) for rhythm in victim_rhythms(scenario)]
        # If only one rhythm was found it stands for both, and without any these inputs are 0.
        self._forecasts = (found * 2)[:2]

    def __call__(self, inputs: Observations, clock: Ints | None) -> Observations:
        if clock is None:
            raise InputError("This attacker has a watch. Give it clock=, as `env.clock` has it.")
        left, columns = _rounds_left(inputs, self._scenario), []
        for forecast in self._forecasts:
            now = forecast.now(clock)
            soon = forecast.ahead(clock, self._scenario.max_duration)
            rank = 1 - 2 * forecast.above(now, clock, left)
            columns += [_lift(now), _lift(soon), rank, _lift(forecast.ahead(clock, left))]
        out = np.zeros((len(inputs), len(NAMES_WITH_WATCH)), np.float32)
        out[:, : inputs.shape[1]] = inputs
        if columns:
            out[:, inputs.shape[1] :] = np.transpose(columns)
        return out


def _lift(stakes: Floats) -> Floats:
    return (stakes - 1) / (stakes + 1)


@dataclass(frozen=True)
class WatchSettings:
    """The choices of a `Watch`, which are fitted to one victim.

    Attributes:
        bonus: What a win of the victim's adds to her expected stake, in usual stakes.
        fading: The part of that bonus which is left after each round that she could have won.
        price: The price of its bids.
        duration: Their duration.
        eagerness: The part of its credits that it plans to spend on the rhythm alone.
    """

    bonus: float
    fading: float
    price: float
    duration: int = 1
    eagerness: float = 0.8


class Watch:
    """An attacker that blocks at the times when the victim has most at stake.

    It expects the stake of that time, plus a fading bonus after each of her wins. It blocks if its
    credits would cover all the coming rounds in which the rhythm promises more than that.
    """

    reads_clock = True

    def __init__(self, scenario: Scenario, rhythm: Rhythm, settings: WatchSettings) -> None:
        self._scenario, self._settings = scenario, settings
        self._forecast = Forecast(rhythm)
        self._bonus = self._her_budget = np.zeros(0)

    def reset(self, starting: Flags) -> None:
        if len(starting) != len(self._bonus):
            self._bonus = self._her_budget = np.zeros(len(starting))
        self._bonus = np.where(starting, 0.0, self._bonus)
        self._her_budget = np.where(starting, -1.0, self._her_budget)

    def bid(
        self, observations: Observations, rng: np.random.Generator, clock: Ints | None = None
    ) -> Bids:
        assert clock is not None
        scenario, settings = self._scenario, self._settings
        her_budget = observations[:, AttackField.VICTIM_BUDGET].astype(np.float64)
        self._bonus = np.where(her_budget < self._her_budget, settings.bonus, self._bonus)
        self._her_budget = her_budget
        stakes = self._forecast.now(clock) + self._bonus
        contested = observations[:, AttackField.VICTIM_CAN_WIN] > 0
        self._bonus = np.where(contested, settings.fading * self._bonus, self._bonus)

        credits = (observations[:, AttackField.BUDGET] + 1) / 2 * scenario.rivals_budget() / MILLION
        left = _rounds_left(observations, scenario)
        better = self._forecast.above(stakes, clock, left) * left
        worthwhile = better * settings.price * scenario.items <= settings.eagerness * credits
        leaked = observations[:, AttackField.CERTAINTY] == 1
        block = contested & np.where(
            leaked, observations[:, AttackField.SEEN_STAKE] > 0, worthwhile
        )
        return Bids(np.full(len(block), settings.price), block * settings.duration)
