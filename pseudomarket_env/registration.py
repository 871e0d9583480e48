"""The environment ids. Their factories are named as strings, and imported on first use."""

import gymnasium

_FACTORIES = "pseudomarket_env.agents.envs"


def register_ids() -> None:
    """Make the ids known to `gymnasium.make` and `gymnasium.make_vec`."""
    for name in ("Bidder", "Attack"):
        if f"pseudomarket/{name}-v0" not in gymnasium.registry:
            gymnasium.register(
                f"pseudomarket/{name}-v0",
                entry_point=f"{_FACTORIES}:{name.lower()}_env",
                vector_entry_point=f"{_FACTORIES}:{name.lower()}_vector_env",
            )
