"""A training's own random generators, so that no other thread can change what a seed gives."""

import numpy as np
import torch


class Generators:
    """NumPy and torch generators that replace the global ones, which stable-baselines3 uses."""

    def __init__(self) -> None:
        self.numpy, self.torch = np.random.RandomState(), torch.Generator()

    def seed(self, seed: int) -> None:
        self.numpy.seed(seed)
        self.torch.manual_seed(seed)
