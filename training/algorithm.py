"""Keeps the trained policies of release 0.1 loadable with stable-baselines3.

Their .zip files name the rollout buffers under this module's path, so it must stay importable.
"""

from pseudomarket_env.training.learning.sb3.buffers import (
    MaskableTwoLambdaBuffer,
    TwoLambdaBuffer,
)

__all__ = ["MaskableTwoLambdaBuffer", "TwoLambdaBuffer"]
