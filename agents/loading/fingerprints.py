"""A short hash of a policy, by which a resumed run notices that the policy has changed.

The fingerprint of a file is a hash of its bytes. That of any other policy is a hash of what it does
in seeded play against random bids: its bids, and its probabilities if it states them. So it covers
whatever the policy reads, such as a file of weights, and nothing that leaves its play as it was.
"""

import hashlib

import numpy as np

from pseudomarket_env.agents.loading.specification import Specification
from pseudomarket_env.agents.scripted import RandomBidder
from pseudomarket_env.arrays import Observations
from pseudomarket_env.envs.attack_game import Attacker, policies_of, victim_game
from pseudomarket_env.market.observations import observe
from pseudomarket_env.policy import Bids
from pseudomarket_env.policy_profile import Memory, profile
from pseudomarket_env.scenarios.model import Scenario

OF_PLAY, UNREPEATABLE = "play:", "unrepeatable"
"""How a fingerprint from play begins, and what stands for one if a seed does not fix that play."""

_MARKETS, _MOST_ROUNDS = 64, 5000


def fingerprint(
    specification: Specification, policy: Attacker, scenario: Scenario, attacks: bool = False
) -> str | None:
    """Return the fingerprint of the victim or the attacker, or None if it is built in.

    `policy` is what the specification gave in this market, once `guarded` has made it repeatable.
    """
    if specification.digest is not None:
        return specification.digest or None
    digest = digest_of_play(policy, scenario, attacks)
    doubtful = any(profile(each).memory is Memory.UNDECLARED for each in policies_of(policy))
    if doubtful and digest != digest_of_play(policy, scenario, attacks):
        return UNREPEATABLE
    return OF_PLAY + digest


def digest_of_play(policy: Attacker, scenario: Scenario, attacks: bool) -> str:
    """Return a hash of the bids of the victim or the attacker, in a fixed game."""
    other, own = _Varied(scenario), profile(policies_of(policy)[0])
    game = victim_game(scenario, _MARKETS, *((other, policy) if attacks else (own, other)))
    game.seed(0)
    game.reset()
    digest = hashlib.sha256()
    for _ in range(min(scenario.rounds, _MOST_ROUNDS)):
        if own.states_probabilities and not (attacks or own.has_memory):
            chances = own.probabilities(observe(game.market, range(1))[:, 0])
            digest.update(chances.round(6).tobytes())
        game.step()
        digest.update(np.stack([game.prices * (game.durations > 0), game.durations]).tobytes())
    return digest.hexdigest()[:16]


class _Varied(RandomBidder):
    """Bids at random, never in the first market and always in the last, so that budgets vary."""

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        prices, durations = super().bid(observations, rng)
        bidding = rng.random(len(prices)) < np.linspace(0, 1, len(prices)) ** 2
        return Bids(prices, durations * bidding)
