"""The attack game as the learner trains on it. No reported figure comes from here."""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from pseudomarket_env.agents.exact import victim_plan
from pseudomarket_env.arrays import Observations
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.streams import episode_keys
from pseudomarket_env.training.vec_env import AttackVecEnv

RETURN_SCALE = 10


class PracticeVecEnv(AttackVecEnv):
    """Rescales the reward, and can move a market to a random round with random budgets.

    An episode's rewards sum to `RETURN_SCALE` x (1/2 - her ratio), whatever her values.
    """

    def __init__(self, scenario: Scenario, num_envs: int, victim: Policy) -> None:
        super().__init__(scenario, num_envs, victim)
        self._ideal = victim_plan(scenario).utility
        covering = scenario.reserve / (1 - scenario.seats[0].share)
        self._top_paces = (2, max(2, 1.25 * covering))
        self._moved = np.zeros(num_envs, dtype=np.bool_)

    def scatter(self, chance: float) -> Observations:
        """Move each market with this chance. Demands, bookings and memory stay as they are.

        Left alone, both budgets are nearly a function of the round, so a critic cannot tell what a
        credit is worth, and an attacker who spends early never again meets a choice to save. Each
        side gets from none to twice the credits that an even pace would have left it, and the
        rivals up to somewhat more than would block all the remaining rounds.
        """
        market, rng, rounds = self.game.market, self.game.spare_rng, self.scenario.rounds
        markets = np.flatnonzero(rng.random(self.num_envs) < chance)
        played = rng.integers(rounds, size=len(markets))
        paces = rng.uniform(0, self._top_paces, (len(markets), 2))
        kept = np.minimum(1, (1 - played[:, None] / rounds) * paces)
        # A new key, or a market moved back in time would meet the same demands again.
        market.keys[markets] = episode_keys(rng, len(markets))
        market.rounds_played[markets] = played
        market.budgets[markets, 0] = market.endowments[0] * kept[:, 0]
        market.budgets[markets, 1:] = market.endowments[1:] * kept[:, 1:]
        self._moved[markets] = True
        return self.game.observe()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        for index in np.flatnonzero(dones & self._moved):
            del infos[index]["episode"]
        self._moved &= ~dones
        scaled = (0.5 + rewards / self._ideal) * (RETURN_SCALE / self.scenario.rounds)
        return observations, scaled, dones, infos
