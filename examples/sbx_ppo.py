"""A bidder with continuous actions, trained by SBX in JAX, and brought back by from_actions."""

from sbx import PPO
from scoring import compare_with_own_loop, print_worst_case, quick
from stable_baselines3.common.evaluation import evaluate_policy

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import from_actions
from pseudomarket_env.training import BidderVecEnv

duel = load_scenario("duel", ties="against_first")
markets = BidderVecEnv(duel, 64, actions="continuous")
model = PPO(
    "MlpPolicy", markets, n_steps=100, batch_size=800, learning_rate=3e-3, gae_lambda=0.7, seed=0
)
model.learn(1 if quick() else 400_000)


def act(observations):
    """`predict` clips its actions to the space."""
    return model.predict(observations, deterministic=True)[0]


policy = from_actions(act, actions="continuous")
markets.seed(10**9)
episodes = 64 if quick() else 1024
utilities, _ = evaluate_policy(model, markets, episodes, return_episode_rewards=True, warn=False)
compare_with_own_loop(duel, utilities, victim=policy)
print_worst_case(duel, policy)
