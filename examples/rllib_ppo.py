"""Three independent RLlib PPO learners, around a robust bidder in the first seat."""

import os

# Ray reads these on import. Without the first, on Linux it listens on the machine's outer address
# even when told 127.0.0.1.
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"

import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune.registry import register_env
from scoring import compare_with_own_loop, compare_with_random, print_worst_case, quick

from pseudomarket_env import parallel_env
from pseudomarket_env.agents import FixedSeats


def make_env(**overrides):
    """Pass against="bidder_0" to pay the learners minus her utility instead of their own."""
    return FixedSeats(parallel_env("telescope", rounds=100, **overrides), {"bidder_0": "robust"})


ray.init(address="local", num_cpus=1, include_dashboard=False, _node_ip_address="127.0.0.1")
register_env("market", lambda config: ParallelPettingZooEnv(make_env()))
env = make_env()
algorithm = (
    PPOConfig()
    .environment("market")
    .env_runners(num_env_runners=0)
    .multi_agent(policies=set(env.possible_agents), policy_mapping_fn=lambda agent, *_, **__: agent)
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64]))
    .training(
        train_batch_size_per_learner=1000, minibatch_size=250, num_epochs=6, lr=3e-3, lambda_=0.7
    )
    .debugging(seed=0)
    .build_algo()
)
for _ in range(1 if quick() else 20):
    algorithm.train()


def act(observations, infos):
    """Each agent's action, from her own network."""
    actions = {}
    for agent, seen in observations.items():
        output = algorithm.get_module(agent).forward_inference({"obs": torch.tensor(seen[None])})
        actions[agent] = int(output["action_dist_inputs"].softmax(1).multinomial(1))
    return actions


compare_with_random(env, act)


class Logits(torch.nn.Module):
    """One agent's network, from observations to log-probabilities."""

    def __init__(self, agent):
        super().__init__()
        self.module = algorithm.get_module(agent)

    def forward(self, observations):
        outputs = self.module.forward_inference({"obs": observations})
        return outputs["action_dist_inputs"].log_softmax(-1)


def victims_utility(market, episode):
    """In one episode of the loop above."""
    observations, infos = market.reset(seed=episode)
    while market.agents:
        observations, _, _, _, infos = market.step(act(observations, infos))
    return market.env.last_episode_utility[0]


# The rivals go back to `evaluate` together, each with her own network.
networks, market = (
    {agent: Logits(agent) for agent in env.possible_agents},
    make_env(ties="against_first"),
)
utilities = [victims_utility(market, episode) for episode in range(10 if quick() else 500)]
compare_with_own_loop(env.scenario, utilities, attacker=networks)

# Or one of them is the victim.
print_worst_case(env.scenario, networks["bidder_1"], seat="bidder_1")
algorithm.stop()
ray.shutdown()
