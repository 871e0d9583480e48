"""How long a victim with memory takes to bid, and how much play that leaves time for.

Her bids cannot be tabulated, so every round of planning, training and measuring asks her. A count
is only ever halved, so that the same seed gives the same report unless her speed is near a step.
"""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pseudomarket_env.market.game import Game
from pseudomarket_env.market.observations import observe
from pseudomarket_env.policy_profile import Profile
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.episodes import batching

_BATCHES = (2, 16, 128, 1024)
_SECONDS_PER_BATCH, _MOST_ROUNDS = 0.1, 200


@dataclass(frozen=True)
class AskingTime:
    """The seconds that a call of the victim's `bid` takes: a fixed part, and one for each row."""

    per_call: float
    per_row: float

    @classmethod
    def of(cls, scenario: Scenario, victim: Profile) -> "AskingTime":
        """Time the victim in ever larger batches, for a moment each."""
        times: list[tuple[int, float]] = []
        _, largest = batching(scenario, _BATCHES[-1])
        for rows in _BATCHES:
            if len(times) < 2 or (times[-1][1] < _SECONDS_PER_BATCH and rows <= largest):
                times.append((rows, _seconds_per_call(scenario, victim, rows)))
        (few, quick), (many, slow) = times[0], times[-1]
        per_row = max(0.0, slow - quick) / (many - few)
        return cls(max(0.0, quick - few * per_row), per_row)

    def call(self, rows: int) -> float:
        """Return the seconds for one round of so many markets."""
        return self.per_call + rows * self.per_row

    def episodes(self, scenario: Scenario, episodes: int) -> float:
        """Return the seconds for so many whole episodes."""
        batches, size = batching(scenario, episodes)
        return scenario.rounds * batches * self.call(size)

    def __str__(self) -> str:
        return f"about {1000 * self.call(1000):,.0f} ms for 1,000 bids"


def affordable(count: int, fewest: int, seconds: Callable[[int], float], allowed: float) -> int:
    """Halve `count` until it takes no more than the `allowed` seconds, or is down to `fewest`.

    It is not halved once most of the time would be taken by `fewest` too.
    """
    while count > fewest and seconds(count) > max(allowed, 2 * seconds(fewest)):
        count = max(fewest, count // 2)
    return count


def _seconds_per_call(scenario: Scenario, victim: Profile, rows: int) -> float:
    """Over a whole episode, from its first rounds. It is by the clock, since she may be waiting."""
    game, policy, seconds = Game(scenario, rows, {}), victim.for_one_batch(), list[float]()
    game.seed(0)
    game.reset()
    policy.reset(np.ones(rows, np.bool_))
    for _ in range(min(scenario.rounds, _MOST_ROUNDS)):
        seen, start = observe(game.market, range(1))[:, 0], time.perf_counter()
        game.prices[:, 0], game.durations[:, 0] = game.ask(policy, seen, game.spare_rng)
        seconds.append(time.perf_counter() - start)
        game.step()
        if len(seconds) % 3 == 0 and sum(seconds[1:]) > _SECONDS_PER_BATCH:
            break
    return statistics.median(seconds) + _growth(seconds) * (scenario.rounds - len(seconds)) / 2


def _growth(seconds: list[float]) -> float:
    """How much longer each call takes than the last, as when she rereads her whole history."""
    if (third := len(seconds) // 3) == 0:
        return 0.0
    # A busy machine only slows calls, and seldom does so ever more.
    early, middle, late = (min(seconds[part * third :][:third]) for part in range(3))
    rise = min(middle - early, late - middle)
    return rise / third if rise > early / 10 else 0.0
