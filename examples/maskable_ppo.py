"""One MaskablePPO policy in every seat of telescope, on the native VecEnv."""

import numpy as np
from sb3_contrib import MaskablePPO
from scoring import compare_with_random, print_worst_case, quick

from pseudomarket_env import parallel_env
from pseudomarket_env.training import MarketVecEnv

model = MaskablePPO(
    "MlpPolicy",
    MarketVecEnv("telescope", markets=8 if quick() else 64),
    n_steps=32,
    batch_size=1024,
    n_epochs=4,
    gae_lambda=0.7,
    learning_rate=3e-3,
    seed=0,
    device="cpu",
)
model.learn(40_000 if quick() else 500_000)


def act(observations, infos):
    """Each agent's action."""
    masks = np.stack([info["action_mask"] for info in infos.values()])
    actions, _ = model.predict(np.stack(list(observations.values())), action_masks=masks)
    return dict(zip(observations, actions, strict=True))


compare_with_random(parallel_env("telescope"), act)
print_worst_case("telescope", model)
