"""Train a bidder with plain PPO, find out how exploitable she is, and harden her."""

import tempfile
from pathlib import Path

import gymnasium
from scoring import quick
from stable_baselines3 import PPO

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import best_response, load_policy
from pseudomarket_env.training import BidderVecEnv, defend, evaluate

duel = load_scenario("duel", rounds=20 if quick() else 100)


def worst_case(name, policy):
    """Print her exact ratios."""
    report = evaluate(duel, victim=policy, attackers=["best-response"], episodes=1000)
    print(f"{name}: {report.idle_ratio:.3f} with idle rivals, {report.worst_case:.3f} at worst")


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    worst_case("The paper's policy", "robust")

    # 1. Train against a rival who only minds his own demand.
    env = gymnasium.make("pseudomarket/Bidder-v0", scenario=duel)
    model = PPO("MlpPolicy", env, seed=0, device="cpu").learn(1 if quick() else 50_000)
    model.save(folder / "mine.zip")

    # 2. Evaluate. She has never met an attacker.
    worst_case("Plain PPO", folder / "mine.zip")

    # 3. Harden the same network: train on against her own exact best response, anew each time.
    for _ in range(1 if quick() else 8):
        attacker = best_response(duel, load_policy(model, duel)).attacker
        markets = BidderVecEnv(duel, 64, rivals=attacker, ties="against_first")
        model = PPO.load(folder / "mine.zip", markets, n_steps=100, batch_size=800, gae_lambda=0.7)
        model.learn(1 if quick() else 64_000).save(folder / "mine.zip")
    worst_case("Hardened", folder / "mine.zip")

    # The most that any policy on this price grid can have.
    defend(duel, method="solve", episodes=1000, out=folder / "solved")
    worst_case("Solved", folder / "solved")
