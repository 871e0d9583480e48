"""A trained multilayer perceptron, frozen, and the attacker that acts on it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import torch

from pseudomarket_env.arrays import Observations
from pseudomarket_env.attack_game import attack_actions, attack_masks
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenario import Scenario

Weights = Mapping[str, torch.Tensor]


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread: as fast for networks this small, and the same on every machine."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Network:
    """The layers that choose an action, copied from a stable-baselines3 policy's state dict."""

    def __init__(self, weights: Weights) -> None:
        names = [
            name.removesuffix(".weight")
            for name in weights
            if name.startswith(("mlp_extractor.policy_net.", "action_net.", "q_net.q_net."))
            and name.endswith(".weight")
        ]
        self._layers = [
            (weights[f"{name}.weight"].detach().clone(), weights[f"{name}.bias"].detach().clone())
            for name in names
        ]

    def __call__(self, observations: Observations) -> Observations:
        """A score for each action, shaped (batch, actions)."""
        with one_thread():
            scores = torch.from_numpy(observations)
            for weight, bias in self._layers[:-1]:
                scores = torch.nn.functional.linear(scores, weight, bias).relu_()
            return torch.nn.functional.linear(scores, *self._layers[-1]).numpy()


class LearnedAttacker:
    """Takes the action with the highest score: against a fixed victim, mixing gains nothing.

    `masked` is for a network trained with action masks, which never learned what they rule out.
    """

    def __init__(self, weights: Weights, scenario: Scenario, masked: bool) -> None:
        self.network = Network(weights)
        self.actions = attack_actions(scenario)
        self._scenario, self._masked = scenario, masked

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        scores = self.network(observations)
        if self._masked:
            scores[~attack_masks(self._scenario, self.actions, observations)] = -np.inf
        choices = scores.argmax(axis=1)
        return Bids(self.actions.prices[choices], self.actions.durations[choices])
