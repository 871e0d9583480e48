"""How much a ratio in a replay would differ in another period of the same demand.

A report's interval covers only the choice of windows within one period. Here that period is drawn
again from blocks of its own rounds, which keep their bursts and their clock, and is played anew.
"""

import math

import numpy as np
from scipy import special

from pseudomarket_env.arrays import Floats
from pseudomarket_env.envs.attack_game import Attacker, victim_game
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.ideal_utility import plan_for
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import frequencies
from pseudomarket_env.training.evaluation.episodes import episodes_for, play_episodes

_PERIODS, _ROUNDS, _FEWEST = 16, 100_000, 50
"""How many periods are drawn, and the most rounds and the fewest episodes to play in each."""


def period_margin(
    scenario: Scenario,
    victim: Policy,
    attacker: Attacker,
    reported: int,
    seed: np.random.SeedSequence,
) -> float:
    """Return half the width of a 95% interval for a ratio from `reported` episodes."""
    assert scenario.log is not None
    rng, periods = np.random.default_rng(seed), list[Floats]()
    episodes = min(episodes_for(scenario, _ROUNDS), max(reported // 4, _FEWEST))
    game = victim_game(scenario, episodes, victim, attacker)
    game.seed(seed)
    market, real = game.market, game.market.setup
    size = len(real.logged)
    block = math.isqrt(size)
    for _ in range(_PERIODS):
        starts = rng.integers(size, size=size // block + 1)
        places = ((starts[:, None] + np.arange(block)) % size).ravel()[:size]
        market.setup = real._replace(logged=real.logged[places], moments=real.moments[places])
        demands = frequencies(scenario.seats[0].bidder, real.logged[places, 0].astype(np.int64))
        ideal = plan_for(scenario, demands).utility * scenario.rounds
        utility, _ = play_episodes(game)
        periods.append(utility / (ideal or 1))
    ratios = np.array(periods)
    # The periods' means also differ because each is of only so many episodes.
    variance = ratios.mean(axis=1).var(ddof=1) - ratios.var(axis=1, ddof=1).mean() / episodes
    # Her plan comes from the training period, whose own error adds in proportion.
    error = math.sqrt(max(variance, 0) / scenario.log.training_share)
    return float(special.stdtrit(_PERIODS - 1, 0.975) * error)
