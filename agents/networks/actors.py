"""Actors, which turn the outputs of a frozen network into actions."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from numpy.typing import NDArray

from pseudomarket_env.agents.sampling import draw, softmax
from pseudomarket_env.arrays import Flags, Floats, Ints, Observations
from pseudomarket_env.market.compiling import compiled

Weights = Mapping[str, torch.Tensor]
Layers = Callable[[Any], torch.Tensor]


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread inside the block.

    That is as fast for networks this small, and keeps results from depending on the number of
    cores.
    """
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def frozen_copy(module: torch.nn.Module) -> Any:
    """Return a copy of `module` on the CPU and in evaluation mode, without its optimisers."""
    # Tensors left from a forward pass are part of an autograd graph, which `deepcopy` refuses.
    # Entering them in its memo makes it use detached ones, and None for distributions and
    # optimisers.
    owners = [*module.modules(), *(getattr(part, "action_dist", None) for part in module.modules())]
    dropped = (torch.Tensor, torch.distributions.Distribution, torch.optim.Optimizer)
    memo: dict[int, Any] = {
        id(value): value.detach() if isinstance(value, torch.Tensor) else None
        for owner in owners
        for value in _contents(getattr(owner, "__dict__", {}))
        if isinstance(value, dropped) and not getattr(value, "is_leaf", False)
    }
    return copy.deepcopy(module, memo).cpu().eval()


def _contents(value: Any) -> Iterator[Any]:
    """Yield the values inside nested dicts, lists and tuples."""
    if isinstance(value, dict | list | tuple):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _contents(entry)
    else:
        yield value


class Perceptron:
    """The action network of one of this package's learners, copied from its state dict.

    It is a multilayer perceptron with ReLU activations. The critic is left out.
    """

    def __init__(self, weights: Weights) -> None:
        path = ("mlp_extractor.policy_net.", "action_net.", "q_net.q_net.")
        tensors = [
            tensor.detach().clone() for name, tensor in weights.items() if name.startswith(path)
        ]
        self._layers = list(zip(tensors[::2], tensors[1::2], strict=True))

    def __call__(self, signal: torch.Tensor) -> torch.Tensor:
        for weight, bias in self._layers[:-1]:
            signal = torch.nn.functional.linear(signal, weight, bias).relu_()
        return torch.nn.functional.linear(signal, *self._layers[-1])


class Actor(Protocol):
    """A frozen network that turns its inputs into actions. One with memory has `reset` too."""

    @property
    def masked(self) -> bool:
        """Whether it was trained with action masks, and so needs them to avoid invalid bids."""

    def choose(self, inputs: Any, masks: Flags | None, rng: np.random.Generator) -> NDArray[Any]:
        """Return an action for each row of `inputs`."""


@dataclass(frozen=True)
class DiscreteActor:
    """Picks a discrete action from the scores that `layers` give, such as logits or Q-values."""

    layers: Layers
    masked: bool = False
    greedy: bool = False
    """Whether to take the highest score, instead of drawing from the softmax."""
    exploration: float = 0.0
    """The probability of a uniformly random action, which is DQN's epsilon."""

    def scores(self, inputs: Any) -> Observations:
        """Return the network's outputs, by (row, action)."""
        with one_thread(), torch.no_grad():
            if isinstance(inputs, dict):
                scores = self.layers({key: torch.tensor(part) for key, part in inputs.items()})
            else:
                scores = self.layers(torch.from_numpy(np.array(inputs, dtype=np.float32)))
        return np.ascontiguousarray(scores.numpy(), dtype=np.float32)

    def probabilities(self, inputs: Any, masks: Flags | None = None) -> Floats:
        """Return the probabilities with which `choose` acts, by (row, action)."""
        chances = softmax(self.scores(inputs), masks, self.greedy)
        if self.exploration:
            chances = (1 - self.exploration) * chances + self.exploration / chances.shape[1]
        return chances

    def choose(self, inputs: Any, masks: Flags | None, rng: np.random.Generator) -> Ints:
        if not self.greedy or self.exploration:
            return draw(self.probabilities(inputs, masks), rng)
        places: Ints | slice = slice(None)
        if isinstance(self.layers, Perceptron):
            # Many markets of a batch are in the same state, so the network is run only once for
            # each distinct row. Equal observations also have equal masks.
            bits = np.ascontiguousarray(inputs, np.float32).view(np.uint32)
            firsts, places = _distinct_rows(bits)
            inputs, masks = inputs[firsts], None if masks is None else masks[firsts]
        actions: Ints = self.probabilities(inputs, masks).argmax(axis=1)[places]
        return actions


@compiled
def _distinct_rows(rows: NDArray[np.uint32]) -> tuple[Ints, Ints]:
    """Find the distinct rows of an array by (row, column), with a hash table instead of a sort.

    Returns:
        The index of the first occurrence of each distinct row, and for every row its index among
        those.
    """
    # The table uses linear probing. A slot holds an index into `firsts`, or -1 if it is empty.
    slots = np.full(2 * len(rows) + 1, -1)
    firsts, places, count = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64), 0
    for row in range(len(rows)):
        digest = np.int64(0)
        for column in range(rows.shape[1]):
            digest = (digest * 1_000_003 + np.int64(rows[row, column])) & (2**40 - 1)
        slot = digest % len(slots)
        while slots[slot] >= 0:
            first, equal = firsts[slots[slot]], True
            for column in range(rows.shape[1]):
                equal &= rows[first, column] == rows[row, column]
            if equal:
                break
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot], firsts[count], count = count, row, count + 1
        places[row] = slots[slot]
    return firsts[:count], places
