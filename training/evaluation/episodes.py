"""Plays a victim against an attacker for many episodes, a batch at a time."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from pseudomarket_env.agents.solvers.robust_bounds import victim_plan
from pseudomarket_env.arrays import Floats
from pseudomarket_env.envs.attack_game import Attacker, victim_game
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.evaluation.estimates import Estimate

MAX_EPISODES = 10**9

_BATCH_MARKETS = 4096
_BATCH_SEATS = 2**18


def episodes_for(scenario: Scenario, rounds_in_all: int) -> int:
    """Episodes that add up to about `rounds_in_all`, and fewer in a market of over 20 bidders.

    A ratio's variance falls with the horizon, so this gives like precision at any horizon.
    """
    cost = max(scenario.rounds, 100) * max(1.0, len(scenario.seats) / 20)
    return max(20, int(rounds_in_all / cost))


def batching(scenario: Scenario, episodes: int) -> tuple[int, int]:
    """How many batches of what size play `episodes`, in bounded memory."""
    largest = max(1, min(_BATCH_MARKETS, _BATCH_SEATS // len(scenario.seats)))
    batches = -(-episodes // largest)
    return batches, -(-episodes // batches)


def episode_ratios(
    scenario: Scenario,
    victim: Policy,
    attacker: Attacker,
    episodes: int,
    seed: np.random.SeedSequence,
    advance: Callable[[float], None] = lambda fraction: None,
) -> Iterator[Floats]:
    """The victim's ratio in each episode. One seed gives every attacker the same demands."""
    batches, size = batching(scenario, episodes)
    game = victim_game(scenario, size, victim, attacker)
    game.seed(seed)
    ideal = victim_plan(scenario).utility * scenario.rounds
    for batch in range(batches):
        game.reset()
        utility = np.zeros(size)
        for round_ in range(scenario.rounds):
            game.step()
            utility += game.market.utility[:, 0]
            if round_ % 256 == 255:
                advance((batch + round_ / scenario.rounds) / batches)
        advance((batch + 1) / batches)
        if len(wanted := utility[: max(0, episodes - batch * size)]):
            yield wanted / ideal


def estimate(ratios: Iterator[Floats]) -> Estimate:
    """The mean over all batches."""
    return reduce(Estimate.including, ratios, Estimate())
