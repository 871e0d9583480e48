"""A scripted attacker that uses what leaks, and what it remembers of her wins."""

import numpy as np

from pseudomarket_env.arrays import Observations
from pseudomarket_env.attack_observations import AttackSeen, usual_stake
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenario import Scenario


class Sniper:
    """Bids the reserve for one round when what it has seen puts more at stake than usual.

    It saves its credits otherwise, until they would cover all the remaining rounds. From then on it
    blocks every round, except where it sees for certain that she will not bid.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._usual_stake = usual_stake(scenario)
        self._price = scenario.reserve

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        stake = observations[:, AttackSeen.SEEN_STAKE]
        harmless = (observations[:, AttackSeen.CERTAINTY] == 1) & (stake == 0)
        spare = (observations[:, AttackSeen.COVER] == 1) & ~harmless
        block = ((stake >= self._usual_stake) | spare) & (
            observations[:, AttackSeen.VICTIM_CAN_WIN] > 0
        )
        return Bids(np.full(len(observations), self._price), block.astype(np.int64))
