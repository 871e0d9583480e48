"""Policies, and exact answers about them."""

from pseudomarket_env.agents.exact import UnavailableError, guarantee, idle_ratio, worst_ratio
from pseudomarket_env.agents.player import Player
from pseudomarket_env.agents.robust import RobustBidder

__all__ = ["Player", "RobustBidder", "UnavailableError", "guarantee", "idle_ratio", "worst_ratio"]
