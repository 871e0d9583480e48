"""A bidder with an LSTM, trained by Tianshou's DQN, and brought back by from_actions."""

import gymnasium
import numpy as np
import torch
from scoring import compare_with_own_loop, print_worst_case, quick
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Recurrent

from pseudomarket_env import load_scenario
from pseudomarket_env.agents import from_actions

duel = load_scenario("duel", ties="against_first")
markets = DummyVectorEnv([lambda: gymnasium.make("pseudomarket/Bidder-v0", scenario=duel)] * 16)
[seen, *_], [actions, *_] = markets.observation_space, markets.action_space
torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (Tianshou explores with NumPy's global generator)
markets.seed(0)
actions.seed(0)

lstm = Recurrent(layer_num=1, state_shape=seen.shape, action_shape=actions.n, hidden_layer_size=64)
policy = DiscreteQLearningPolicy(model=lstm, action_space=actions, eps_training=0.2)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.9, target_update_freq=200)
replay = VectorReplayBuffer(50_000, len(markets), stack_num=4, ignore_obs_next=True)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(dqn, markets, replay, exploration_noise=True),
        max_epochs=1,
        epoch_num_steps=160 if quick() else 30_000,
        collection_step_num_env_steps=16,
        update_step_num_gradient_steps_per_sample=1 / 16,
        batch_size=128,
        show_progress=False,
        verbose=False,
    )
)


class Remembering:
    """Keeps the LSTM's state for each row. Each batch of markets plays its own copy of this."""

    def __init__(self, network):
        self.network, self.state = network, None

    def reset(self, starting):
        if starting.all():
            self.state = None
        elif self.state is not None:
            self.state.hidden[starting] = self.state.cell[starting] = 0

    def __call__(self, observations):
        values, self.state = self.network(observations, self.state)
        return values.argmax(dim=1)


bidder = from_actions(Remembering(lstm))
own = Collector(dqn, markets).collect(n_episode=16 if quick() else 480, reset_before_collect=True)
compare_with_own_loop(duel, own.returns, victim=bidder)
print_worst_case(duel, bidder)
