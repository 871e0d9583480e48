"""What the integration examples share: the --quick flag, and the test against random bidding."""

import argparse
import sys

import numpy as np


def quick():
    """Whether to train for only a few episodes, to see that the example runs."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help=quick.__doc__)
    return parser.parse_args().quick


def returns(env, act, episodes):
    """The agents' mean return in each episode. `act(observations, infos)` gives their actions."""
    totals = np.zeros(episodes)
    for episode in range(episodes):
        observations, infos = env.reset(seed=10**9 + episode)
        while env.agents:
            observations, rewards, _, _, infos = env.step(act(observations, infos))
            totals[episode] += np.mean(list(rewards.values()))
    return totals


def compare_with_random(env, act):
    """Play fresh episodes, and exit 1 unless `act` beats random valid bids by 3 standard errors."""

    def at_random(observations, infos):
        return {name: env.action_space(name).sample(infos[name]["action_mask"]) for name in infos}

    for seat, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(seat)
    episodes = 3 if quick() else 100
    trained, random = returns(env, act, episodes), returns(env, at_random, episodes)
    error = (trained - random).std(ddof=1) / np.sqrt(episodes)
    print(f"Return: trained {trained.mean():.1f}, random {random.mean():.1f} (error {error:.1f})")
    if not quick() and trained.mean() - random.mean() < 3 * error:
        sys.exit("The trained policy does not beat random bidding.")
