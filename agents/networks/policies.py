"""A frozen network as a policy: in a seat, or running all the rivals."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.networks.actors import Actor, DiscreteActor
from pseudomarket_env.agents.networks.inputs import WHOLE, Inputs, WithHistory
from pseudomarket_env.agents.sides import Place, Spaces
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.errors import InputError
from pseudomarket_env.policy import Bids
from pseudomarket_env.policy_profile import declares_memory
from pseudomarket_env.scenarios.model import Scenario


@dataclass(frozen=True)
class Network:
    """An actor, with what surrounded it in training."""

    actor: Actor
    inputs: Inputs = field(default_factory=Inputs)
    box: tuple[Floats, Floats] | None = None
    """For continuous actions, the corners of the box that is stretched over the market's."""
    notes: tuple[str, ...] = ()
    """What had to be assumed about it."""

    @property
    def memories(self) -> list[Any]:
        """The parts that remember."""
        return [part for part in (*self.inputs.steps, self.actor) if declares_memory(part)]


def network_policy(network: Network, scenario: Scenario, seat: Place = None) -> "NetworkPolicy":
    """The policy for `seat`, for a team, or with None the one that runs all the rivals."""
    if network.memories:
        return _WithMemory(copy.deepcopy(network), scenario, seat)
    stating = isinstance(seat, int) and isinstance(network.actor, DiscreteActor)
    return (_WithProbabilities if stating else NetworkPolicy)(network, scenario, seat)


def trained_attacker(actor: Actor, history: bool, scenario: Scenario) -> "NetworkPolicy":
    """The policy of an attacker that this package trained, with or without the `history`."""
    inputs = Inputs(steps=[WithHistory(scenario)] if history else ())
    return network_policy(Network(actor, inputs), scenario)


class NetworkPolicy:
    """Bids what the network's actions mean on its side of the market."""

    def __init__(self, network: Network, scenario: Scenario, seat: Place) -> None:
        self.network, self.notes, self._scenario = network, network.notes, scenario
        # Other actors may draw from the global generators.
        self.thread_safe = isinstance(network.actor, DiscreteActor)
        self._spaces = Spaces(scenario, seat)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        actions = self.network.actor.choose(*self._inputs(observations), rng)
        if self.network.box is None:
            return self._spaces.menu.bids(actions)
        return self._stretched(actions)

    def _stretched(self, actions: NDArray[Any]) -> Bids:
        assert self.network.box is not None
        low, high = self.network.box
        top = np.array([self._scenario.max_price, self._scenario.max_duration])
        pairs = ((actions - low) * (top / (high - low))).clip(0, top).astype(np.float32)
        prices: Any = pairs[:, 0]  # in float32, as in an environment, so that the reserve is met
        return Bids(prices, np.rint(pairs[:, 1]).astype(np.int64))

    def _inputs(self, observations: Observations) -> tuple[Any, Flags | None]:
        """The network's inputs, and its masks if it was trained with them."""
        network, masks = self.network, None
        if network.actor.masked or network.inputs.key != WHOLE:
            masks = self._spaces.masks(observations)
        return network.inputs(observations, masks), masks if network.actor.masked else None


class _WithProbabilities(NetworkPolicy):
    def probabilities(self, observations: Observations) -> Floats:
        assert isinstance(self.network.actor, DiscreteActor)
        return self.network.actor.probabilities(*self._inputs(observations))


class _WithMemory(NetworkPolicy):
    _rows = 0

    def reset(self, starting: Flags) -> None:
        self._rows = len(starting)
        for part in self.network.memories:
            part.reset(np.asarray(starting, dtype=np.bool_))

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        if len(observations) != self._rows:
            raise InputError(
                "This policy has memory. Call reset(starting) whenever episodes begin, with a "
                f"boolean for each of the {len(observations)} rows."
            )
        return super().bid(observations, rng)
