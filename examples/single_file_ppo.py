"""PPO in one file, without stable-baselines3: train an attacker on Attack-v0, and get it scored."""

import argparse
import sys

import gymnasium
import numpy as np
import torch
from torch import nn

from pseudomarket_env import ideal_plan, load_scenario
from pseudomarket_env.agents import from_actions
from pseudomarket_env.training import evaluate

# `evaluate` has the victim lose every tie, so the attacker trains under that rule too.
MARKET = load_scenario("duel-leak", ties="against_first")
IDEAL = ideal_plan(MARKET).utility * MARKET.rounds
MARKETS, EPOCHS, MINIBATCHES, LAMBDA, CLIP, ENTROPY, RATE = 128, 3, 8, 0.8, 0.2, 0.01, 3e-3


def network(inputs, outputs):
    """Two hidden layers."""
    hidden = (nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh())
    return nn.Sequential(*hidden, nn.Linear(64, outputs))


class Agent(nn.Module):
    """An actor and a critic. Like most single-file agents, it has no forward()."""

    def __init__(self, fields, actions):
        super().__init__()
        self.actor, self.critic = network(fields, actions), network(fields, 1)

    def distribution(self, observations, masks):
        logits = self.actor(torch.as_tensor(observations))
        logits = logits.masked_fill(~torch.as_tensor(masks), -1e9)
        return torch.distributions.Categorical(logits=logits)

    def act(self, observations, masks):
        return self.distribution(observations, masks).sample()


def make_markets(count):
    """A batch of markets, stepped in one call."""
    return gymnasium.make_vec("pseudomarket/Attack-v0", count, scenario=MARKET)


@torch.no_grad()
def play(agent, markets, seed):
    """One episode in each market: observations, masks, actions and rewards, by (round, market)."""
    rounds, (observations, _) = [], markets.reset(seed=seed)
    for _ in range(MARKET.rounds):
        masks = markets.action_masks()
        actions = agent.act(observations, masks).numpy()
        after, rewards, *_ = markets.step(actions)
        rounds.append((observations, masks, actions, rewards.astype(np.float32)))
        observations = after
    return [torch.as_tensor(np.stack(column)) for column in zip(*rounds, strict=True)]


def advantages_of(rewards, values):
    """Generalised advantage estimation, undiscounted: credits have no use after the last round."""
    errors = rewards - values
    errors[:-1] += values[1:]
    for round_ in reversed(range(len(errors) - 1)):
        errors[round_] += LAMBDA * errors[round_ + 1]
    return errors


def train(updates):
    """Return an agent that began with random weights."""
    markets = make_markets(MARKETS)
    agent = Agent(markets.single_observation_space.shape[0], markets.single_action_space.n)
    optimizer = torch.optim.Adam(agent.parameters(), RATE)
    for update in range(updates):
        fading = 1 - update / updates
        optimizer.param_groups[0]["lr"] = RATE * fading
        seen, masks, actions, rewards = play(agent, markets, seed=update)
        with torch.no_grad():
            values = agent.critic(seen).squeeze(-1)
            # Centred on a ratio of 1/2, the critic has little to learn before it is of use.
            advantages = advantages_of(10 * (rewards / IDEAL + 0.5 / MARKET.rounds), values)
            before = agent.distribution(seen, masks).log_prob(actions)
        columns = (seen, masks, actions, before, advantages, advantages + values)
        rollout = [column.flatten(0, 1) for column in columns]
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(rollout[0])).chunk(MINIBATCHES):
                optimizer.zero_grad()
                loss(agent, ENTROPY * fading, *(column[rows] for column in rollout)).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimizer.step()
    return agent


def loss(agent, entropy, seen, masks, actions, before, advantages, returns):
    """PPO's clipped objective, with the critic's error and an entropy bonus."""
    distribution = agent.distribution(seen, masks)
    change = (distribution.log_prob(actions) - before).exp()
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gain = torch.minimum(change * advantages, change.clamp(1 - CLIP, 1 + CLIP) * advantages)
    error = (agent.critic(seen).squeeze(-1) - returns).square()
    return (0.5 * error - gain - entropy * distribution.entropy()).mean()


def main():
    """Train, score, and exit 1 unless the score is that of the agent's own loop."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="train for only a few episodes")
    torch.manual_seed(0)
    agent = train(2 if parser.parse_args().quick else 200)

    # This is all that it takes. `act` has a parameter `masks`, so it is given the action masks.
    attacker = from_actions(agent.act, attacker=True)
    report = evaluate(MARKET, attackers=[attacker, "sniper"], episodes=4000)
    print(report)

    ratios = -play(agent, make_markets(4000), seed=10**9)[-1].sum(dim=0) / IDEAL
    row = report.result("act")
    error = np.hypot(float(ratios.std()) / len(ratios) ** 0.5, (row.high - row.ratio) / 1.96)
    print(f"Ratio: {ratios.mean():.3f} in its own loop, {row.ratio:.3f} scored (error {error:.3f})")
    if abs(ratios.mean() - row.ratio) > 4 * error:
        sys.exit("The scored attacker does not play as it did in its own loop.")


if __name__ == "__main__":
    main()
