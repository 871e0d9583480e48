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
from scoring import compare_with_random, print_worst_case, quick

from pseudomarket_env import load_scenario, parallel_env
from pseudomarket_env.agents import FixedSeats


def make_env():
    """Pass against="bidder_0" to pay the learners minus her utility instead of their own."""
    return FixedSeats(parallel_env("telescope", rounds=100), {"bidder_0": "robust"})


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
    """One agent's network, from observations to logits."""

    def __init__(self, agent):
        super().__init__()
        self.module = algorithm.get_module(agent)

    def forward(self, observations):
        return self.module.forward_inference({"obs": observations})["action_dist_inputs"]


# The victim has the first seat, so the learner in the second is moved there.
robust, learners = env.scenario.resolved()["bidders"]
bidders = [learners | {"count": 1}, robust, learners | {"count": 2}]
print_worst_case(load_scenario(env.scenario, bidders=bidders), Logits("bidder_1"))
algorithm.stop()
ray.shutdown()
