"""One PPO policy in both seats of duel, through SuperSuit."""

import numpy as np
import supersuit
from scoring import compare_with_random, print_nash_conv, print_worst_case, quick
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from pseudomarket_env import parallel_env

env = parallel_env("duel")
copies = supersuit.concat_vec_envs_v1(
    supersuit.pettingzoo_env_to_vec_env_v1(env), 16, base_class="stable_baselines3"
)
# PPO(seed=...) fails on SuperSuit's wrapper, so the markets of this example are not seeded.
set_random_seed(0)
model = PPO(
    "MlpPolicy",
    copies,
    n_steps=100,
    batch_size=400,
    gae_lambda=0.7,
    learning_rate=1e-3,
    device="cpu",
)
model.learn(10_000 if quick() else 150_000)


def act(observations, infos):
    """Each agent's action."""
    actions, _ = model.predict(np.stack(list(observations.values())))
    return dict(zip(observations, actions, strict=True))


compare_with_random(env, act)
print_worst_case("duel", model)
print_nash_conv("duel", model)
