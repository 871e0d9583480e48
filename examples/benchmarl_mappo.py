"""MAPPO on duel with BenchMARL. The shared critic reads `state()`."""

import tempfile

import numpy as np
import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from scoring import Masked, compare_with_random, print_nash_conv, print_worst_case, quick
from tensordict import TensorDict
from torchrl.envs import PettingZooWrapper

from pseudomarket_env import parallel_env

market = parallel_env("duel")


class MarketTask(PettingZooClass):
    """BenchMARL's PettingZoo task, pointed at the market."""

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        return lambda: PettingZooWrapper(
            parallel_env("duel"), return_state=True, seed=seed, device=device
        )

    def supports_discrete_actions(self):
        return True


config = ExperimentConfig.get_from_yaml()
config.max_n_frames = 1000 if quick() else 20_000
config.on_policy_collected_frames_per_batch = 1000
config.on_policy_n_envs_per_worker = 2
config.on_policy_minibatch_size = 250
config.on_policy_n_minibatch_iters = 6
config.lr = 3e-3
config.evaluation = config.create_json = False
config.loggers = []

algorithm = MappoConfig.get_from_yaml()
algorithm.lmbda = 0.7
algorithm.share_param_critic = False  # each bidder has a reward of her own
network = MlpConfig(num_cells=[64, 64], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)

with tempfile.TemporaryDirectory() as config.save_folder:
    task = MarketTask("duel", {"max_cycles": market.scenario.rounds})
    experiment = Experiment(task, algorithm, network, seed=0, config=config)
    experiment.run()


def act(observations, infos):
    """Each agent's action."""
    group = {
        "observation": np.stack(list(observations.values())),
        "action_mask": np.stack([info["action_mask"] for info in infos.values()]).astype(bool),
    }
    with torch.no_grad():
        output = experiment.policy(TensorDict({"bidder": TensorDict(group, [len(infos)])}))
    return dict(zip(observations, output["bidder", "action"].tolist(), strict=True))


compare_with_random(market, act)


class OneBidder(torch.nn.Module):
    """BenchMARL's actor takes all the agents at once. Here each is given the same observation."""

    def __init__(self, seat):
        super().__init__()
        self.actor, self.seat = experiment.group_policies["bidder"].module[0], seat

    def forward(self, observations):
        seen = observations[:, None].expand(-1, len(market.possible_agents), -1)
        group = TensorDict({"observation": seen}, seen.shape[:2])
        output = self.actor(TensorDict({"bidder": group}, seen.shape[:1]))
        return output["bidder", "logits"][:, self.seat]


def in_seat(scenario, seat):
    """The trained policy of one bidder."""
    return Masked(OneBidder(seat), scenario, seat)


print_worst_case(market.scenario, in_seat(market.scenario, 0))
print_nash_conv(market.scenario, in_seat)
