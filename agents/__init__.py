"""Policies, and exact answers about them."""

from pseudomarket_env.agents.exact_attack import best_response
from pseudomarket_env.agents.fixed_seats import FixedSeats
from pseudomarket_env.agents.loading.catalog import load_policy
from pseudomarket_env.agents.loading.foreign.action_functions import from_actions
from pseudomarket_env.agents.player import Player
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.solvers.best_response import BestResponse
from pseudomarket_env.agents.solvers.robust.bounds import guarantee, idle_ratio, worst_ratio
from pseudomarket_env.errors import UnavailableError

__all__ = [
    "BestResponse",
    "FixedSeats",
    "Player",
    "RobustBidder",
    "UnavailableError",
    "best_response",
    "from_actions",
    "guarantee",
    "idle_ratio",
    "load_policy",
    "worst_ratio",
]
