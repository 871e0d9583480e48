"""Policies, and exact answers about them."""

from pseudomarket_env.agents.catalog import load_policy
from pseudomarket_env.agents.exact import UnavailableError, guarantee, idle_ratio, worst_ratio
from pseudomarket_env.agents.fixed_seats import FixedSeats
from pseudomarket_env.agents.player import Player
from pseudomarket_env.agents.responses import BestResponse, best_response
from pseudomarket_env.agents.robust import RobustBidder

__all__ = [
    "BestResponse",
    "FixedSeats",
    "Player",
    "RobustBidder",
    "UnavailableError",
    "best_response",
    "guarantee",
    "idle_ratio",
    "load_policy",
    "worst_ratio",
]
