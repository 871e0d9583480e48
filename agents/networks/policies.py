"""A frozen network as a policy: in a seat, or running all the rivals."""

import numpy as np

from pseudomarket_env.agents.networks.actors import DiscreteActor, GaussianActor
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.envs.attack_game import attack_actions, attack_masks
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.market.observations import SeatView
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.model import Scenario


class LearnedAttacker:
    """Chooses among the attacker's discrete actions."""

    def __init__(self, actor: DiscreteActor, scenario: Scenario) -> None:
        self.actor, self.actions = actor, attack_actions(scenario)
        self._scenario = scenario

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        masked = self.actor.masked
        masks = attack_masks(self._scenario, self.actions, observations) if masked else None
        return self.actions.bids(self.actor.choose(observations, masks, rng))


class LearnedBidder:
    """Chooses among a seat's discrete actions."""

    def __init__(self, actor: DiscreteActor, scenario: Scenario, seat: int) -> None:
        self._actor, self._actions = actor, DiscreteActions(scenario)
        self._view = SeatView(scenario, seat)

    def probabilities(self, observations: Observations) -> Floats:
        return self._actor.probabilities(observations, self._masks(observations))

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        return self._actions.bids(self._actor.choose(observations, self._masks(observations), rng))

    def _masks(self, observations: Observations) -> Flags | None:
        if not self._actor.masked:
            return None
        return self._view.valid(observations, self._actions.credits, self._actions.durations)


class ContinuousPolicy:
    """Draws `[price, duration]`, for either side."""

    def __init__(self, gaussian: GaussianActor, scenario: Scenario) -> None:
        self._gaussian = gaussian
        self._high = np.array([scenario.max_price, scenario.max_duration])

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        actions = self._gaussian.sample(observations, self._high, rng)
        return Bids(actions[:, 0], np.rint(actions[:, 1]).astype(np.int64))
