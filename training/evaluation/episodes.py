"""Plays a victim against an attacker for many episodes, a batch at a time."""

import copy
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import chain, product
from typing import NamedTuple, TypeVar

import numpy as np

from pseudomarket_env.agents.solvers.robust.bounds import victim_plan
from pseudomarket_env.arrays import Floats
from pseudomarket_env.envs.attack_game import Attacker, policies_of, victim_game
from pseudomarket_env.market.game import Game
from pseudomarket_env.market.threads import map_on_cores
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.variance_reduction import ControlVariate

Advance = Callable[[float], None]
"""A function that is called with the fraction of the work that is done."""
Summary = TypeVar("Summary")

FEWEST_EPISODES, MAX_EPISODES = 20, 10**9

_BATCH_MARKETS = 4096
_BATCH_SEATS = 2**18
_GROUPS = 10


def episodes_for(scenario: Scenario, rounds_in_all: int) -> int:
    """Return how many episodes add up to about `rounds_in_all` rounds.

    A ratio's variance falls with the horizon, so this gives a similar precision at any horizon. To
    limit the time, there are fewer in a market of over 20 bidders or under 100 rounds.
    """
    cost = max(scenario.rounds, 100) * max(1.0, len(scenario.seats) / 20)
    return max(FEWEST_EPISODES, int(rounds_in_all / cost))


class Batching(NamedTuple):
    """How some episodes are divided for play.

    A user's policy may draw one random number for its whole batch, as DQN's `predict` does. The
    episodes of one call are then not independent. So her code plays at least `_GROUPS` groups of
    episodes apart, and an interval allows for the spread between them.

    Attributes:
        count: The number of batches.
        size: The markets in each. The last batch may have more episodes than are wanted.
        groups: The `Game.groups` of a batch, or 0 if no code of the user's plays.
    """

    count: int  # type: ignore[assignment]
    size: int
    groups: int

    @property
    def cuts(self) -> list[int] | None:
        """Where a batch's episodes are cut into groups, for `Estimate.including`."""
        if not self.groups:
            return None
        return [group[0] for group in np.array_split(np.arange(self.size), self.groups)[1:]]


def batching(scenario: Scenario, episodes: int, policies: Iterable[Policy] = ()) -> Batching:
    """Divide `episodes` of these policies into batches that play in bounded memory."""
    users = [each for each in map(profile, policies) if each.users_code]
    largest = max(1, min(_BATCH_MARKETS, _BATCH_SEATS // len(scenario.seats)))
    count = -(-episodes // largest)
    if any(each.has_memory for each in users):  # It needs all its rows in every call.
        count = max(count, _GROUPS)
    size = -(-episodes // count)
    groups = min(size, -(-_GROUPS // count)) if users else 0
    return Batching(-(-episodes // size), size, groups)


class Batch(NamedTuple):
    """The victim's ratio in each episode, the control variate's sums, and the `Batching.cuts`."""

    ratios: Floats
    surprises: Floats
    cuts: list[int] | None


class _StoppedError(Exception):
    """Another thread has failed, or has been interrupted."""


def play_batches(
    scenario: Scenario,
    victim: Policy,
    attackers: Sequence[Attacker],
    episodes: int,
    seed: np.random.SeedSequence,
    summary: Callable[[int, Batch], Summary],
    advance: Advance = lambda fraction: None,
    cuts: int = 0,
) -> list[list[Summary]]:
    """Play the victim against each attacker, on all cores if the policies are thread-safe.

    Args:
        scenario: The market.
        victim: The policy in the first seat.
        attackers: The attackers, each of which plays all the episodes.
        episodes: How many episodes to play against each.
        seed: The seed, which gives every attacker the same demands.
        summary: Called with an attacker's index and a finished batch, to reduce it to what is kept.
        advance: Receives the progress, always on the caller's thread.
        cuts: The resolution of the `ControlVariate`, or 0 for none.

    Returns:
        For each attacker, the summary of each batch.
    """
    policies = [victim, *chain.from_iterable(map(policies_of, attackers))]
    plan = batching(scenario, episodes, policies)
    jobs = list(product(range(plan.count), range(len(attackers))))
    # Only the pairs that have a user's code in them need its groups.
    grouped = [
        any(profile(each).users_code for each in (victim, *policies_of(attacker)))
        for attacker in attackers
    ]
    together = len(jobs) > 1 and all(profile(each).thread_safe for each in policies)
    ideal = victim_plan(scenario).utility * scenario.rounds
    done, running = dict[tuple[int, int], Summary](), dict[tuple[int, int], float]()
    caller, failed = threading.get_ident(), threading.Event()

    def note(job: tuple[int, int], fraction: float) -> None:
        if failed.is_set():
            raise _StoppedError
        running[job] = fraction
        if threading.get_ident() == caller:
            advance((len(done) + sum(running.copy().values())) / len(jobs))

    def play(job: tuple[int, int]) -> None:
        number, place = job
        sides = (victim, attackers[place])
        try:
            game = victim_game(scenario, plan.size, *(copy.deepcopy(sides) if together else sides))
            game.groups = plan.groups or 1
            game.seed(_later_seed(seed, number) if number else seed)
            utility, surprises = play_episodes(game, cuts, partial(note, job))
            # All batches have one size, so the last may have more episodes than are wanted.
            wanted = slice(episodes - number * plan.size)
            running.pop(job, None)
            done[job] = summary(
                place,
                Batch(
                    utility[wanted] / ideal,
                    surprises[wanted],
                    plan.cuts if grouped[place] else None,
                ),
            )
        except _StoppedError:
            pass
        except BaseException:
            failed.set()
            raise

    map_on_cores(play, jobs, together)
    advance(1.0)
    return [[done[job] for job in jobs[place :: len(attackers)]] for place in range(len(attackers))]


def _later_seed(seed: np.random.SeedSequence, number: int) -> np.random.SeedSequence:
    return np.random.SeedSequence([*seed.generate_state(4).tolist(), number])


def play_episodes(
    game: Game, cuts: int = 0, advance: Advance = lambda fraction: None
) -> tuple[Floats, Floats]:
    """Play a new episode in each market. Return the victim's utility, and `Batch.surprises`."""
    game.reset()
    market, variate = game.market, ControlVariate(game, cuts) if cuts else None
    utility, rounds = np.zeros(market.size), market.scenario.rounds
    for round_ in range(rounds):
        if round_ % 64 == 0:
            advance(round_ / rounds)
        if variate:
            variate.before_round()
        game.step()
        if variate:
            variate.after_round()
        utility += market.utility[:, 0]
    return utility, variate.sums() if variate else np.zeros((market.size, 0))


def episode_ratios(
    scenario: Scenario,
    victim: Policy,
    attacker: Attacker,
    episodes: int,
    seed: np.random.SeedSequence,
    advance: Advance = lambda fraction: None,
) -> Floats:
    """Return the victim's ratio in each episode against one attacker."""
    [ratios] = play_batches(
        scenario, victim, [attacker], episodes, seed, lambda _, batch: batch.ratios, advance
    )
    return np.concatenate(ratios)
