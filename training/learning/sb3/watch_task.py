"""The task that an attacker trains on in a replay with a rhythm."""

from pseudomarket_env.agents.watch import NAMES_WITH_WATCH, WatchInputs
from pseudomarket_env.arrays import Observations
from pseudomarket_env.envs.tasks import AttackTaskWithHistory
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.model import Scenario


class WatchTask(AttackTaskWithHistory):
    """An `AttackTaskWithHistory` whose observations also say what is usual at that time."""

    observation_names = NAMES_WITH_WATCH

    def __init__(self, scenario: Scenario, size: int, victim: Policy) -> None:
        super().__init__(scenario, size, victim)
        self._with_watch = WatchInputs(scenario)

    def observe(self) -> Observations:
        return self._with_watch(super().observe(), self.game.market.clock())
