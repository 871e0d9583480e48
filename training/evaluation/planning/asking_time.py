"""Times the bids of a victim with memory, to decide how much play a command can afford.

Such a victim's bids cannot be tabulated, so every round of planning, training and measuring calls
her policy. Timings vary between runs, so a number of episodes or steps is only ever halved. The
same seed then gives the same report, unless her speed is close to a threshold.
"""

import statistics
import time
from collections.abc import Callable, Iterable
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
        largest = batching(scenario, _BATCHES[-1]).size
        for rows in _BATCHES:
            if len(times) < 2 or (times[-1][1] < _SECONDS_PER_BATCH and rows <= largest):
                times.append((rows, _seconds_per_call(scenario, victim, rows)))
        (few, quick), (many, slow) = times[0], times[-1]
        per_row = max(0.0, slow - quick) / (many - few)
        return cls(max(0.0, quick - few * per_row), per_row)

    def call(self, rows: int) -> float:
        """Return the seconds that one call takes, for a batch of `rows` markets."""
        return self.per_call + rows * self.per_row

    def episodes(
        self, scenario: Scenario, episodes: int, policies: Iterable[Profile] = ()
    ) -> float:
        """Return the seconds of her bids in `episodes`, in the `batching` of those `policies`."""
        batches, size, _ = batching(scenario, episodes, policies)
        return scenario.rounds * batches * self.call(size)

    def __str__(self) -> str:
        return f"about {1000 * self.call(1000):,.0f} ms for 1,000 bids"


def affordable(count: int, fewest: int, seconds: Callable[[int], float], allowed: float) -> int:
    """Halve `count` until it takes no more than the `allowed` seconds, or is down to `fewest`.

    Halving also stops within twice the time of `fewest`, where it would save little.
    """
    while count > fewest and seconds(count) > max(allowed, 2 * seconds(fewest)):
        count = max(fewest, count // 2)
    return count


def _seconds_per_call(scenario: Scenario, victim: Profile, rows: int) -> float:
    """Estimate the mean time of a call over an episode, from the episode's first rounds.

    This is wall-clock time, since the policy may be waiting on another process.
    """
    game, policy, seconds = Game(scenario, rows, {}), victim.for_one_batch(), list[float]()
    game.seed(0)
    game.reset()
    policy.reset(np.ones(rows, np.bool_), game.spare_rng)
    for _ in range(min(scenario.rounds, _MOST_ROUNDS)):
        seen, start = observe(game.market, range(1))[:, 0], time.perf_counter()
        game.prices[:, 0], game.durations[:, 0] = game.ask(policy, seen, game.spare_rng)
        seconds.append(time.perf_counter() - start)
        game.step()
        if len(seconds) % 3 == 0 and sum(seconds[1:]) > _SECONDS_PER_BATCH:
            break
    return statistics.median(seconds) + _growth(seconds) * (scenario.rounds - len(seconds)) / 2


def _growth(seconds: list[float]) -> float:
    """Return how much longer each call takes than the last, as when a policy rereads history."""
    if (third := len(seconds) // 3) == 0:
        return 0.0
    # Other load on the machine can only slow a call, so each third's quickest call is used. Such
    # load seldom rises steadily, so the time must rise in both steps.
    early, middle, late = (min(seconds[part * third :][:third]) for part in range(3))
    rise = min(middle - early, late - middle)
    return rise / third if rise > early / 10 else 0.0
