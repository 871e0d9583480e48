"""A credit market for a reusable resource, as a reinforcement-learning environment."""

from typing import TYPE_CHECKING

from pseudomarket_env.lazy import lazy_names as _lazy_names
from pseudomarket_env.registration import register_ids as _register_ids

if TYPE_CHECKING:
    from pseudomarket_env.aec import env
    from pseudomarket_env.errors import InputError
    from pseudomarket_env.ideal import IdealPlan, ideal_plan
    from pseudomarket_env.loading import load_scenario
    from pseudomarket_env.observations import SeatView, observation_names
    from pseudomarket_env.parallel import MarketEnv, parallel_env
    from pseudomarket_env.policy import Bids, Policy
    from pseudomarket_env.scenario import Scenario
    from pseudomarket_env.wrappers import MaskInObservation
else:
    __getattr__ = _lazy_names(
        __name__,
        {
            "aec": "env",
            "errors": "InputError",
            "ideal": "IdealPlan ideal_plan",
            "loading": "load_scenario",
            "observations": "SeatView observation_names",
            "parallel": "MarketEnv parallel_env",
            "policy": "Bids Policy",
            "scenario": "Scenario",
            "wrappers": "MaskInObservation",
        },
    )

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


def __dir__() -> list[str]:
    return __all__


_register_ids()
