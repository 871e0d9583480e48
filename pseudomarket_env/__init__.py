"""A credit market for a reusable resource, as a reinforcement-learning environment."""

from pseudomarket_env.aec import env
from pseudomarket_env.errors import InputError
from pseudomarket_env.ideal import IdealPlan, ideal_plan
from pseudomarket_env.loading import load_scenario
from pseudomarket_env.observations import OBSERVATION_NAMES as observation_names  # noqa: N811
from pseudomarket_env.observations import SeatView
from pseudomarket_env.parallel import MarketEnv, parallel_env
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.registration import register_ids as _register_ids
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.wrappers import MaskInObservation

__all__ = [
    "Bids",
    "IdealPlan",
    "InputError",
    "MarketEnv",
    "MaskInObservation",
    "Policy",
    "Scenario",
    "SeatView",
    "env",
    "ideal_plan",
    "load_scenario",
    "observation_names",
    "parallel_env",
]

_register_ids()
