"""Experiments. Each command of the command line is a function here, with a typed result."""

from typing import TYPE_CHECKING

from pseudomarket_env.lazy import lazy_names as _lazy_names

if TYPE_CHECKING:
    from pseudomarket_env.training.attacks import attack, evaluate
    from pseudomarket_env.training.defences import defend
    from pseudomarket_env.training.ideals import IdealReport, ideal
    from pseudomarket_env.training.logs.importing import ImportedLog, import_log
    from pseudomarket_env.training.paper.reproduction import Reproduction, reproduce
    from pseudomarket_env.training.plays import Episode, play
    from pseudomarket_env.training.report import DefenceReport, Report
    from pseudomarket_env.training.results import load_result
    from pseudomarket_env.training.selfplays import SelfPlayReport, selfplay
    from pseudomarket_env.training.sweeps.grid import sweep
    from pseudomarket_env.training.sweeps.summary import Sweep
    from pseudomarket_env.training.tournaments import Tournament, tournament
    from pseudomarket_env.training.vec_env import AttackVecEnv, BidderVecEnv, MarketVecEnv
else:
    __getattr__ = _lazy_names(
        __name__,
        {
            "attacks": "attack evaluate",
            "defences": "defend",
            "ideals": "IdealReport ideal",
            "logs.importing": "ImportedLog import_log",
            "paper.reproduction": "Reproduction reproduce",
            "plays": "Episode play",
            "report": "DefenceReport Report",
            "results": "load_result",
            "selfplays": "SelfPlayReport selfplay",
            "sweeps.summary": "Sweep",
            "sweeps.grid": "sweep",
            "tournaments": "Tournament tournament",
            "vec_env": "AttackVecEnv BidderVecEnv MarketVecEnv",
        },
    )

__all__ = [
    "AttackVecEnv",
    "BidderVecEnv",
    "DefenceReport",
    "Episode",
    "IdealReport",
    "ImportedLog",
    "MarketVecEnv",
    "Report",
    "Reproduction",
    "SelfPlayReport",
    "Sweep",
    "Tournament",
    "attack",
    "defend",
    "evaluate",
    "ideal",
    "import_log",
    "load_result",
    "play",
    "reproduce",
    "selfplay",
    "sweep",
    "tournament",
]


def __dir__() -> list[str]:
    return __all__
