"""The task that `attack --team` trains on."""

from gymnasium import spaces

from pseudomarket_env.agents.networks.teammate import TEAM_FEATURE_NAMES, TeamFeatures
from pseudomarket_env.arrays import Flags, Observations
from pseudomarket_env.envs.tasks import RivalsTask
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.model import Scenario


class TeamTask(RivalsTask):
    """`RivalsTask` with the features and actions of `TeamFeatures`.

    A rival's features are computed from her own observation alone, so the team needs no
    communication.
    """

    observation_names = TEAM_FEATURE_NAMES

    def __init__(self, scenario: Scenario, size: int, victim: Policy) -> None:
        super().__init__(scenario, size, victim)
        self._features = TeamFeatures(scenario)
        self.actions = self._features.menu
        self.observation_space = spaces.Box(-1, 1, (len(TEAM_FEATURE_NAMES),))
        self.action_space = self.actions.space()

    def observe(self) -> Observations:
        return self._features(super().observe())

    def masks(self) -> Flags:
        return self._features.masks(super().observe())
