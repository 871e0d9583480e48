"""The attack game as the learner trains on it. No reported figure comes from here."""

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from pseudomarket_env.agents.exact import victim_plan
from pseudomarket_env.arrays import Ints, Observations
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.training.vec_env import AttackVecEnv

RETURN_SCALE = 10


class PracticeVecEnv(AttackVecEnv):
    """Rescales the reward, and starts some episodes in the middle.

    An episode's rewards sum to `RETURN_SCALE` x (1/2 - her ratio), whatever her values.

    From the usual start, both budgets are nearly a function of the round, so a critic cannot tell
    what a credit is worth. Random starts show it, and keep the markets out of step with each other.
    """

    def __init__(
        self, scenario: Scenario, num_envs: int, victim: Policy, random_starts: float
    ) -> None:
        super().__init__(scenario, num_envs, victim)
        self._ideal = victim_plan(scenario).utility
        self._random_starts = random_starts
        self._partial = np.zeros(num_envs, dtype=np.bool_)

    def reset(self) -> Observations:
        super().reset()
        if self._random_starts > 0:
            self._start_anywhere(np.flatnonzero(~self._partial))
        return self.game.observe()

    def _restart(self, markets: Ints) -> None:
        super()._restart(markets)
        self._partial[markets] = False
        self._start_anywhere(
            markets[self.game.spare_rng.random(len(markets)) < self._random_starts]
        )

    def _start_anywhere(self, markets: Ints) -> None:
        """Give each side from none to twice the credits that an even pace would have left it."""
        market, rng, rounds = self.game.market, self.game.spare_rng, self.scenario.rounds
        played = rng.integers(rounds, size=len(markets))
        kept = np.minimum(1, (1 - played[:, None] / rounds) * rng.uniform(0, 2, (len(markets), 2)))
        market.rounds_played[markets] = played
        market.budgets[markets, 0] = market.endowments[0] * kept[:, 0]
        market.budgets[markets, 1:] = market.endowments[1:] * kept[:, 1:]
        self._partial[markets] = True

    def step_wait(self) -> VecEnvStepReturn:
        partial = self._partial.copy()
        observations, rewards, dones, infos = super().step_wait()
        for index in np.flatnonzero(dones & partial):
            del infos[index]["episode"]
        scaled = (0.5 + rewards / self._ideal) * (RETURN_SCALE / self.scenario.rounds)
        return observations, scaled, dones, infos
