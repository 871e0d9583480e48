"""Registers the environment ids. Factories are named as strings, to be imported on first use."""

import gymnasium
import pettingzoo

# Users' saved Gymnasium specs name this module and its factories, so none of them may move.
_FACTORIES = "pseudomarket_env.agents.envs"
_MARKET = "pseudomarket/market-v0"


def register_ids() -> None:
    """Make the ids known to Gymnasium's `make` and `make_vec`, and to PettingZoo's `make`."""
    for name in ("Bidder", "Attack"):
        if f"pseudomarket/{name}-v0" not in gymnasium.registry:
            gymnasium.register(
                f"pseudomarket/{name}-v0",
                entry_point=f"{_FACTORIES}:{name.lower()}_env",
                vector_entry_point=f"{_FACTORIES}:{name.lower()}_vector_env",
                # These two would add wrappers, which keep an assigned `rivals` to themselves.
                order_enforce=False,
                disable_env_checker=True,
            )
    if _MARKET not in pettingzoo.parallel_registry:
        pettingzoo.register("parallel", _MARKET, "pseudomarket_env.envs.parallel:parallel_env")
        pettingzoo.register("aec", _MARKET, "pseudomarket_env.envs.aec:env")
