"""A frozen network as a policy: in a seat, or running all the rivals."""

import numpy as np

from pseudomarket_env.actions import DiscreteActions
from pseudomarket_env.agents.network import Chooser, Gaussian
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.attack_game import attack_actions, attack_masks
from pseudomarket_env.observations import SeatView
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenario import Scenario


class LearnedAttacker:
    """Chooses among the attacker's discrete actions."""

    def __init__(self, chooser: Chooser, scenario: Scenario) -> None:
        self.chooser, self.actions = chooser, attack_actions(scenario)
        self._scenario = scenario

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        masked = self.chooser.masked
        masks = attack_masks(self._scenario, self.actions, observations) if masked else None
        return self.actions.bids(self.chooser.choose(observations, masks, rng))


class LearnedBidder:
    """Chooses among a seat's discrete actions."""

    def __init__(self, chooser: Chooser, scenario: Scenario, seat: int) -> None:
        self._chooser, self._actions = chooser, DiscreteActions(scenario)
        self._view = SeatView(scenario, seat)

    def probabilities(self, observations: Observations) -> Floats:
        return self._chooser.probabilities(observations, self._masks(observations))

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        return self._actions.bids(
            self._chooser.choose(observations, self._masks(observations), rng)
        )

    def _masks(self, observations: Observations) -> Flags | None:
        if not self._chooser.masked:
            return None
        return self._view.valid(observations, self._actions.credits, self._actions.durations)


class ContinuousPolicy:
    """Draws `[price, duration]`, for either side."""

    def __init__(self, gaussian: Gaussian, scenario: Scenario) -> None:
        self._gaussian = gaussian
        self._high = np.array([scenario.max_price, scenario.max_duration])

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        actions = self._gaussian.sample(observations, self._high, rng)
        return Bids(actions[:, 0], np.rint(actions[:, 1]).astype(np.int64))
