"""What the integration examples share: --quick, checks of the policy, and the verdict."""

import argparse
import sys

import numpy as np
import torch

from pseudomarket_env import SeatView, parallel_env
from pseudomarket_env.training import equilibrium, evaluate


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


def compare_with_own_loop(scenario, utilities, victim="robust", attacker="robust"):
    """Exit 1 unless `evaluate` gives the victim the mean of her `utilities` in the user's own loop.

    That loop must have her lose ties, as she does in `evaluate`.
    """
    keywords = {"victim": victim, "attackers": [attacker], "episodes": 20 if quick() else 2000}
    report = evaluate(scenario, **keywords)
    row, ideal = report.results[0], report.ideal_utility * report.scenario.rounds
    ratios = np.asarray(utilities) / ideal
    error = np.hypot(ratios.std(ddof=1) / np.sqrt(len(ratios)), (row.high - row.ratio) / 1.96)
    print(f"Ratio: {ratios.mean():.3f} in its own loop, {row.ratio:.3f} scored (error {error:.3f})")
    if abs(ratios.mean() - row.ratio) > 4 * error:
        sys.exit("The scored policy does not play as it did in its own loop.")


def print_worst_case(scenario, policy, seat=None):
    """Bring a trained policy back to `evaluate`, as the first bidder or the one in `seat`."""
    report = evaluate(scenario, victim=policy, seat=seat, episodes=20 if quick() else None)
    lowest = min(row.ratio for row in report.results)
    if report.worst_case is None:
        worst = f"at most {lowest:.3f}"
    else:
        kind = "at least" if report.worst_case_is_lower_bound else "exactly"
        worst = f"{kind} {report.worst_case:.3f}"
    print(f"Ratio: {report.result('idle').ratio:.3f} with idle rivals. Worst case: {worst}.")
    print(*report.notes, sep="\n")


def print_nash_conv(scenario, policy):
    """Exact for two bidders and one item. `policy` plays both seats, or makes each one's."""
    result = equilibrium(scenario, policy=policy, episodes=20 if quick() else None)
    print(f"NashConv: {'exactly' if result.exact else 'at least'} {result.nash_conv:.3f}.")


class Masked(torch.nn.Module):
    """For a network that was trained with masks."""

    def __init__(self, logits, scenario, seat=0):
        super().__init__()
        self.logits, self.view, env = logits, SeatView(scenario, seat), parallel_env(scenario)
        self.bids = np.array([env.decode_action(a) for a in range(env.action_space("bidder_0").n)])

    def forward(self, observations):
        valid = torch.tensor(self.view.valid(observations.numpy(), *self.bids.T))
        return self.logits(observations).masked_fill(~valid, -torch.inf).log_softmax(-1)
