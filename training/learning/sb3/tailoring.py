"""Adapts a new actor-critic model to the market game. The setting `tailored` turns this on.

The changes are the same for every opponent, and build in no strategy:

- Most first-layer units start with their ReLU's kink at a random level of one input, such as a
  budget.
- The critic estimates a value per remaining round.
- Both GAE lambdas are 1 in rounds that the victim cannot win.
- An attacker starts by favouring cheap bids.
- A defender's critic does not see her present demand, if demands are independent.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.torch_layers import FlattenExtractor

from pseudomarket_env.envs.attack_game import attack_actions
from pseudomarket_env.envs.tasks import Task
from pseudomarket_env.training.learning.sb3.defence_task import DEMAND_FEATURES, DefenceTask
from pseudomarket_env.training.learning.sb3.distributions import BarrierCategorical


class _Fields(NamedTuple):
    """The names that one side's observation has for the inputs that tailoring uses."""

    victim_budget: str
    rounds_left: str
    rivals_budget: str
    victim_change: str
    victim_pace: str
    rivals_pace: str
    victim_can_win: str


_ATTACKER = _Fields(
    "victim_budget",
    "rounds_left",
    "budget",
    "victim_change",
    "victim_pace",
    "cover",
    "victim_can_win",
)
_DEFENDER = _Fields(
    "budget", "rounds_left", "rivals_budget", "change", "pace", "rivals_pace", "can_win"
)
_BENT_SHARE = 0.75
"""The fraction of the first layer's units that `_spread_bends` initialises."""


def can_be_tailored(model: Any) -> bool:
    """Return whether its actor and its critic each begin with a hidden layer on the observation."""
    policy, networks = model.policy, model.policy.mlp_extractor
    plain = type(policy.features_extractor) is FlattenExtractor
    return plain and len(networks.policy_net) > 0 and len(networks.value_net) > 0


def tailor(model: Any, task: Task) -> None:
    """Adapt a new `model` in place. The actor stays a plain MLP, which needs no code of ours."""
    fields = _DEFENDER if isinstance(task, DefenceTask) else _ATTACKER
    policy, names = model.policy, task.observation_names
    actor, critic = policy.mlp_extractor.policy_net, policy.mlp_extractor.value_net
    for network in (actor, critic):
        _spread_bends(network[0], fields, names)
    critic.register_forward_hook(partial(_times_rounds_left, names.index(fields.rounds_left)))
    model.rollout_buffer.contested_field = names.index(fields.victim_can_win)
    if not isinstance(task, DefenceTask):
        _favour_cheap_bids(policy, task)
    elif task.independent:
        critic.register_forward_pre_hook(_without_demand)


def _favour_cheap_bids(policy: Any, task: Task) -> None:
    """Weight each action's initial probability and exploration bonus by 1 / (1 + its cost).

    Rivals who tried every bid equally often would have no credits for most of each episode.
    """
    actions = attack_actions(task.scenario)
    costs = actions.credits * actions.durations / max(task.scenario.reserve, 1)
    thrift = torch.from_numpy((1 / (1 + costs)).astype(np.float32))
    policy.action_net.bias.data += thrift.log()
    if isinstance(policy.action_dist, BarrierCategorical):
        policy.action_dist.weights = thrift


def _spread_bends(layer: torch.nn.Linear, fields: _Fields, names: tuple[str, ...]) -> None:
    """Initialise most units to respond steeply to one input, with the kink at a random level.

    With the default initialisation, every kink passes through 0 and the slopes are small, so the
    network is slow to learn the difference that one credit makes. For budgets and time, the kinks
    are denser and steeper near the point where they run out.
    """
    weights, biases = layer.weight.data, layer.bias.data
    running_out = (fields.victim_budget, fields.rounds_left, fields.rivals_budget)
    others = (fields.victim_change, fields.victim_pace, fields.rivals_pace)
    bent = (*[fields.victim_budget] * 2, *running_out, *others)
    for unit in range(int(len(biases) * _BENT_SHARE)):
        field, (place, side) = bent[unit % len(bent)], torch.rand(2).tolist()
        slope = 2.0 if side < 0.5 else -2.0
        if field in running_out:
            # These inputs are scaled to [-1, 1], where -1 means that nothing is left.
            level, slope = 2 * place**2 - 1, -2 / max(place, 0.15)
        elif field == fields.victim_change:
            level, slope = place, 2 * slope
        else:
            level = 2 * place - 1
        weights[unit] *= 0.2
        weights[unit, names.index(field)], biases[unit] = slope, -slope * level


def _times_rounds_left(
    field: int, network: torch.nn.Module, inputs: tuple[torch.Tensor], signal: torch.Tensor
) -> torch.Tensor:
    """Multiply the critic's last hidden layer by the fraction of the rounds that are left.

    The network then estimates a value per round, which carries over from late rounds to early ones.
    stable-baselines3 does not save hooks, so the critic in a .zip lacks this factor.
    """
    return signal * ((inputs[0][:, field, None] + 1) / 2)


def _without_demand(network: torch.nn.Module, inputs: tuple[torch.Tensor]) -> torch.Tensor:
    """Hide the defender's demand from her critic, so the next draw adds no noise to advantages."""
    seen = inputs[0].clone()
    seen[:, DEMAND_FEATURES] = 0
    return seen
