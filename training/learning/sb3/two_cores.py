"""Runs the critic's part of each update on another core than the actor's.

The two networks share no weight, so each does the same arithmetic in the same order wherever it
runs. What is learned therefore does not depend on the number of threads.
"""

from functools import partial
from typing import Any

import torch
from stable_baselines3.common.torch_layers import MlpExtractor

from pseudomarket_env.agents.networks.actors import one_thread
from pseudomarket_env.market.threads import has_spare_core, map_on_cores

_LEAST_PRODUCTS = 2**22
"""With fewer multiplications in a pass, waking a thread costs more than it saves."""


def update_side_by_side(networks: MlpExtractor) -> None:
    """Have the hidden layers of an actor and its critic use a core each, in large minibatches."""
    weights = sum(each.numel() for each in networks.value_net.parameters())
    networks.forward = partial(_forward, networks, weights)  # type: ignore[method-assign]


def _forward(networks: MlpExtractor, weights: int, features: torch.Tensor) -> Any:
    updating = torch.is_grad_enabled() and not features.requires_grad
    if not (updating and len(features) * weights >= _LEAST_PRODUCTS and has_spare_core()):
        return MlpExtractor.forward(networks, features)
    # Autograd visits a function only if one of its inputs needs a gradient.
    anchor = torch.zeros(0, requires_grad=True)
    return _SideBySide.apply(anchor, networks, features)  # type: ignore[no-untyped-call]


class _SideBySide(torch.autograd.Function):
    """Keeps a graph for each network, so that the two backward passes can run at once too."""

    @staticmethod
    def forward(context: Any, anchor: torch.Tensor, networks: MlpExtractor, features: Any) -> Any:
        passes, outputs = (networks.forward_actor, networks.forward_critic), [features] * 2

        def run(side: int) -> None:
            with one_thread(), torch.enable_grad():
                outputs[side] = passes[side](features)

        map_on_cores(run, range(2))
        context.outputs = outputs
        return tuple(output.detach() for output in outputs)

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[None, None, None]:
        def run(side: int) -> None:
            with one_thread():
                context.outputs[side].backward(gradients[side])

        map_on_cores(run, range(2))
        return None, None, None
