"""Makes a policy of a frozen network, for a seat, a team or the attacker."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pseudomarket_env.agents.networks.actors import Actor, DiscreteActor
from pseudomarket_env.agents.networks.inputs import WHOLE, Inputs
from pseudomarket_env.agents.sides import Place, Spaces
from pseudomarket_env.agents.watch import WatchInputs
from pseudomarket_env.arrays import Flags, Floats, Ints, Observations
from pseudomarket_env.envs.attack_history import History
from pseudomarket_env.errors import InputError
from pseudomarket_env.policy import Bids
from pseudomarket_env.policy_profile import declares_memory
from pseudomarket_env.scenarios.model import Scenario


@dataclass(frozen=True)
class Network:
    """An actor, with the conversions of inputs and actions that it was trained with."""

    actor: Actor
    inputs: Inputs = field(default_factory=Inputs)
    box: tuple[Floats, Floats] | None = None
    """The low and high corners of its continuous actions, or None if they are discrete."""
    notes: tuple[str, ...] = ()
    """What a reader of its figures should know about it."""

    @property
    def memories(self) -> list[Any]:
        """The parts that keep a state between rounds, such as a frame stack or an LSTM."""
        return [part for part in (*self.inputs.steps, self.actor) if declares_memory(part)]


def network_policy(network: Network, scenario: Scenario, seat: Place = None) -> "NetworkPolicy":
    """Return the policy for `seat`, for a team, or with None the one that runs all the rivals.

    A policy declares memory by having `reset`, and offers exact figures by having `probabilities`.
    So the class is chosen to have only the methods that apply.
    """
    if network.memories:
        return _WithMemory(copy.deepcopy(network), scenario, seat)
    stating = isinstance(seat, int) and isinstance(network.actor, DiscreteActor)
    return (_WithProbabilities if stating else NetworkPolicy)(network, scenario, seat)


class NetworkPolicy:
    """Runs the network on observations, and decodes its actions into bids for one place."""

    def __init__(self, network: Network, scenario: Scenario, seat: Place) -> None:
        self.network, self.notes, self._scenario = network, network.notes, scenario
        # Actors of other classes may draw from the global generators, which all threads share.
        self.thread_safe = isinstance(network.actor, DiscreteActor)
        self.users_code = getattr(network.actor, "users_code", False)
        self._spaces = Spaces(scenario, seat)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        actions = self.network.actor.choose(*self._inputs(observations), rng)
        if self.network.box is None:
            return self._spaces.menu.bids(actions)
        return self._stretched(actions)

    def _stretched(self, actions: NDArray[Any]) -> Bids:
        """Map continuous actions linearly from the network's box to prices and durations."""
        assert self.network.box is not None
        low, high = self.network.box
        top = np.array([self._scenario.max_price, self._scenario.max_duration])
        pairs = ((actions - low) * (top / (high - low))).clip(0, top).astype(np.float32)
        # The prices stay in float32, as in an environment. The market recognises the reserve in
        # float32, whereas converting that to float64 could leave it just below the reserve.
        prices: Any = pairs[:, 0]
        return Bids(prices, np.rint(pairs[:, 1]).astype(np.int64))

    def _inputs(self, observations: Observations) -> tuple[Any, Flags | None]:
        """Return the network's inputs, and the action masks if it was trained with them."""
        network, masks = self.network, None
        if network.actor.masked or network.inputs.key != WHOLE:
            masks = self._spaces.masks(observations)
        return network.inputs(observations, masks), masks if network.actor.masked else None


class _WithProbabilities(NetworkPolicy):
    """A seat's discrete network without memory, which can state its action probabilities."""

    def probabilities(self, observations: Observations) -> Floats:
        assert isinstance(self.network.actor, DiscreteActor)
        return self.network.actor.probabilities(*self._inputs(observations))


class _WithMemory(NetworkPolicy):
    """A network with memory, which must be reset for a batch before it bids in that batch."""

    _rows = 0

    def reset(self, starting: Flags) -> None:
        self._rows = len(starting)
        for part in self.network.memories:
            part.reset(np.asarray(starting, dtype=np.bool_))

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        self._check_rows(observations)
        return super().bid(observations, rng)

    def _check_rows(self, observations: Observations) -> None:
        if len(observations) != self._rows:
            raise InputError(
                "This policy has memory. Call reset(starting) whenever episodes begin, with a "
                f"boolean for each of the {len(observations)} rows."
            )


class AttackerWithHistory(_WithMemory):
    """An attacker that this package trained on the episode's history, and perhaps on a `watch`."""

    def __init__(self, actor: Actor, scenario: Scenario, watch: bool) -> None:
        super().__init__(Network(actor), scenario, None)
        self._history = History(scenario)
        self._with_watch = WatchInputs(scenario) if watch else None
        self.reads_clock = watch

    def reset(self, starting: Flags) -> None:
        self._history.reset(starting)
        super().reset(starting)

    def bid(
        self, observations: Observations, rng: np.random.Generator, clock: Ints | None = None
    ) -> Bids:
        self._check_rows(observations)
        inputs = self._history.follow(observations)
        return super().bid(self._with_watch(inputs, clock) if self._with_watch else inputs, rng)
