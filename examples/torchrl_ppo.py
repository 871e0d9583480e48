"""One masked PPO policy in both seats of duel, with TorchRL."""

import numpy as np
import torch
from scoring import Masked, compare_with_random, print_nash_conv, print_worst_case, quick
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

from pseudomarket_env import observation_names, parallel_env

torch.manual_seed(0)
market = parallel_env("duel")
env = PettingZooWrapper(parallel_env("duel"), seed=0)  # groups the agents as "bidder"
check_env_specs(env)

seen, fields = ("bidder", "observation"), len(observation_names)
scores = MLP(fields, int(market.action_space("bidder_0").n), num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(scores, [seen], [("bidder", "logits")]),
    in_keys={"logits": ("bidder", "logits"), "mask": ("bidder", "action_mask")},
    out_keys=[env.action_key],
    distribution_class=MaskedCategorical,
    return_log_prob=True,
)
critic = TensorDictModule(MLP(fields, 1, num_cells=[64, 64]), [seen], [("bidder", "value")])

loss = ClipPPOLoss(actor, critic)
loss.set_keys(
    action=env.action_key,
    reward=env.reward_key,
    value=("bidder", "value"),
    done=("bidder", "done"),
    terminated=("bidder", "terminated"),
)
loss.make_value_estimator(ValueEstimators.GAE, gamma=0.99, lmbda=0.7)
optimizer = torch.optim.Adam(loss.parameters(), lr=3e-3)

for batch in Collector(env, actor, frames_per_batch=500, total_frames=500 if quick() else 15_000):
    with torch.no_grad():
        loss.value_estimator(batch, params=loss.critic_network_params)
    for _ in range(10):
        terms = loss(batch)
        optimizer.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
        optimizer.step()


def act(observations, infos):
    """Each agent's action."""
    masks = torch.tensor(np.stack([info["action_mask"] for info in infos.values()])).bool()
    logits = scores(torch.tensor(np.stack(list(observations.values()))))
    actions = MaskedCategorical(logits, mask=masks).sample().tolist()
    return dict(zip(observations, actions, strict=True))


compare_with_random(market, act)
print_worst_case(market.scenario, Masked(scores, market.scenario))
print_nash_conv(market.scenario, lambda scenario, seat: Masked(scores, scenario, seat))
