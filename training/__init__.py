"""Experiments. Each command of the command line is a function here, with a typed result."""

from typing import TYPE_CHECKING, Any

from pseudomarket_env.training.attacks import attack, evaluate
from pseudomarket_env.training.defences import defend
from pseudomarket_env.training.ideals import IdealReport, ideal
from pseudomarket_env.training.paper.reproduction import Reproduction, reproduce
from pseudomarket_env.training.plays import Episode, play
from pseudomarket_env.training.report import DefenceReport, Report
from pseudomarket_env.training.selfplays import SelfPlayReport, selfplay
from pseudomarket_env.training.tournaments import Tournament, tournament

if TYPE_CHECKING:
    from pseudomarket_env.training.vec_env import AttackVecEnv, BidderVecEnv, MarketVecEnv

__all__ = [
    "AttackVecEnv",
    "BidderVecEnv",
    "DefenceReport",
    "Episode",
    "IdealReport",
    "MarketVecEnv",
    "Report",
    "Reproduction",
    "SelfPlayReport",
    "Tournament",
    "attack",
    "defend",
    "evaluate",
    "ideal",
    "play",
    "reproduce",
    "selfplay",
    "tournament",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pseudomarket_env.training import vec_env  # imports torch

    return getattr(vec_env, name)
