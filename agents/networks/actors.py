"""Frozen networks, and the two ways in which their outputs become actions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import torch

from pseudomarket_env.agents.sampling import draw
from pseudomarket_env.arrays import Flags, Floats, Ints, Observations

Weights = Mapping[str, torch.Tensor]
Layers = Callable[[torch.Tensor], torch.Tensor]


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread: as fast for networks this small, and the same on every machine."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _run(layers: Layers, observations: Observations) -> torch.Tensor:
    with one_thread(), torch.no_grad():
        return layers(torch.tensor(observations, dtype=torch.float32))


class Perceptron:
    """Copies from a state dict the hidden layers under `hidden`, and the output layers `heads`.

    The heads' outputs stand side by side. Without heads, the last of the layers is the output.
    """

    def __init__(self, weights: Weights, hidden: str, heads: list[str], activation: Layers) -> None:
        names = [
            name.removesuffix(".weight")
            for name in weights
            if name.startswith(hidden) and name.endswith(".weight")
        ]
        groups = [[name] for name in names]
        if heads:
            groups.append(heads)
        self._layers = [
            [
                torch.cat([weights[f"{name}.{part}"].detach() for name in group]).float()
                for part in ("weight", "bias")
            ]
            for group in groups
        ]
        self._activation = activation

    def __call__(self, signal: torch.Tensor) -> torch.Tensor:
        for weight, bias in self._layers[:-1]:
            signal = self._activation(torch.nn.functional.linear(signal, weight, bias))
        return torch.nn.functional.linear(signal, *self._layers[-1])


def action_layers(weights: Weights, activation: Layers = torch.relu_) -> Perceptron:
    """The part of an actor-critic or DQN policy that leads to the action."""
    if any(name.startswith("q_net.") for name in weights):
        return Perceptron(weights, "q_net.q_net.", [], activation)
    return Perceptron(weights, "mlp_extractor.policy_net.", ["action_net"], activation)


@dataclass(frozen=True)
class DiscreteActor:
    """Picks a discrete action from the scores that `layers` give."""

    layers: Layers
    masked: bool = False
    """Whether it was trained with masks, and so never learned what they rule out."""
    greedy: bool = False
    """Take the highest score, instead of drawing from the softmax."""
    exploration: float = 0.0
    """The chance of a uniformly random action, as DQN takes them."""

    def scores(self, observations: Observations, masks: Flags | None = None) -> torch.Tensor:
        scores = _run(self.layers, observations)
        if masks is not None:
            scores.numpy()[~masks] = -np.inf
        return scores

    def probabilities(self, observations: Observations, masks: Flags | None = None) -> Floats:
        scores = self.scores(observations, masks)
        if self.greedy:
            chances = np.zeros(scores.shape)
            chances[np.arange(len(scores)), scores.numpy().argmax(axis=1)] = 1
        else:
            with one_thread():
                chances = scores.double().softmax(dim=1).numpy()
        if self.exploration:
            chances = (1 - self.exploration) * chances + self.exploration / chances.shape[1]
        return chances

    def choose(
        self, observations: Observations, masks: Flags | None, rng: np.random.Generator
    ) -> Ints:
        if self.greedy and not self.exploration:
            choices: Ints = self.scores(observations, masks).numpy().argmax(axis=1)
            return choices
        return draw(self.probabilities(observations, masks), rng)


@dataclass(frozen=True)
class GaussianActor:
    """Draws a continuous action. `layers` give its mean, then the log of its deviation."""

    layers: Layers
    squashed: bool
    """Whether the draw goes through tanh and is stretched over the box, instead of clipped."""
    deterministic: bool

    def sample(self, observations: Observations, high: Floats, rng: np.random.Generator) -> Floats:
        outputs = _run(self.layers, observations).numpy().astype(np.float64)
        actions: Floats = outputs[:, :2]
        if not self.deterministic:
            # SAC holds its log-deviation within these bounds.
            logs = outputs[:, 2:].clip(-20, 2) if self.squashed else outputs[:, 2:]
            actions = actions + np.exp(logs) * rng.standard_normal(actions.shape)
        return (np.tanh(actions) + 1) / 2 * high if self.squashed else actions.clip(0, high)


Actor = DiscreteActor | GaussianActor
