"""The task that a defender or a best reply trains on."""

from gymnasium import spaces
from numpy.typing import ArrayLike

from pseudomarket_env.agents.networks.defender import FEATURE_NAMES, PriceChoice
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.envs.attack_game import Attacker, victim_game
from pseudomarket_env.envs.tasks import SeatsTask, batch_size
from pseudomarket_env.market.actions import checked_indices
from pseudomarket_env.scenarios.model import Scenario

DEMAND_FEATURES = slice(FEATURE_NAMES.index("has_demand") + 1)
"""The features of the observation that describe the bidder's present demand."""


class DefenceTask(SeatsTask):
    """The first seat against fixed rivals, with the features and actions of `PriceChoice`."""

    observation_names = FEATURE_NAMES

    def __init__(self, scenario: Scenario, size: int, attacker: Attacker) -> None:
        game = victim_game(scenario, batch_size(scenario, size), None, attacker)
        super().__init__(scenario, game, range(1), "discrete")
        self._choice = PriceChoice(scenario, 0)
        self.observation_space = spaces.Box(-1, 1, (len(FEATURE_NAMES),))
        self.action_space = spaces.Discrete(len(self._choice.prices))

    def observe(self) -> Observations:
        return self._choice.features(super().observe())

    def masks(self) -> Flags:
        return self._choice.masks(super().observe())

    def play(self, actions: ArrayLike) -> Floats:
        options = checked_indices(actions, self.rows, len(self._choice.prices))
        return super().play(self._choice.seat_actions(super().observe(), options))

    @property
    def independent(self) -> bool:
        """Whether the bidder's demands are independent from round to round."""
        return not self.scenario.replay and self.scenario.seats[0].bidder.persistence == 0
