"""Experiments. Each command of the command line is a function here, with a typed result."""

from typing import TYPE_CHECKING, Any

from pseudomarket_env.training.attacks import attack, evaluate
from pseudomarket_env.training.ideals import IdealReport, ideal
from pseudomarket_env.training.paper.reproduction import Reproduction, reproduce
from pseudomarket_env.training.report import Report

if TYPE_CHECKING:
    from pseudomarket_env.training.vec_env import AttackVecEnv

__all__ = [
    "AttackVecEnv",
    "IdealReport",
    "Report",
    "Reproduction",
    "attack",
    "evaluate",
    "ideal",
    "reproduce",
]


def __getattr__(name: str) -> Any:
    if name != "AttackVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pseudomarket_env.training.vec_env import AttackVecEnv  # imports torch

    return AttackVecEnv
