"""Makes torch code draw from a given generator, in the calling thread only.

stable-baselines3 draws from torch's global generator, which all threads share. If another thread is
training, seeding that generator would not make our draws repeatable, and would disturb the other
thread's draws.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

_DRAWING = {
    *(torch.rand, torch.randn, torch.randint, torch.multinomial, torch.normal, torch.bernoulli),
    *(torch.Tensor.uniform_, torch.Tensor.normal_),
    *(torch.nn.init.uniform_, torch.nn.init.normal_, torch.nn.init.kaiming_uniform_),
}


class DrawingFrom(TorchFunctionMode):
    """A context in which torch's random functions use `generator`. It slows every torch call."""

    def __init__(self, generator: torch.Generator) -> None:
        super().__init__()
        self._generator = generator

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        options = dict(kwargs or {})
        if func in _DRAWING and options.get("generator") is None:
            options["generator"] = self._generator
        return func(*args, **options)
