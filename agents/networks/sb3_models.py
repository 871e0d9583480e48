"""Uses a stable-baselines3 policy as it is: a model in memory, or a trusted .zip, unpickled."""

import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy

from pseudomarket_env.agents.networks.actors import Actor, DiscreteActor, GaussianActor
from pseudomarket_env.agents.networks.sb3_archive import SavedNetwork
from pseudomarket_env.errors import InputError


def from_model(model: Any, deterministic: bool) -> SavedNetwork:
    """A frozen copy of a model's policy."""
    policy = model.policy
    # Distributions hold on to their last inputs, which cannot be copied after a gradient step.
    held = [getattr(part, "action_dist", None) for part in policy.modules()]
    skipped = {id(value): None for each in held if each for value in _tensors_of(each)}
    frozen = copy.deepcopy(policy, skipped)
    return _saved(frozen, getattr(model, "exploration_rate", 0.0), deterministic)


def _tensors_of(distribution: Any) -> list[Any]:
    kinds = (torch.Tensor, torch.distributions.Distribution)
    return [
        value
        for value in vars(distribution).values()
        if isinstance(value, kinds) and not getattr(value, "is_leaf", False)
    ]


def unpickle_archive(path: Path, deterministic: bool) -> SavedNetwork:
    """Rebuild the policy from its pickled class. Unlike `.load()`, this reseeds no generator."""
    try:
        data, parameters, _ = load_from_zip_file(path, device="cpu")
        assert data is not None
        options = dict(data["policy_kwargs"]) | ({"use_sde": True} if data["use_sde"] else {})
        with torch.random.fork_rng(devices=[]):
            policy = data["policy_class"](
                data["observation_space"], data["action_space"], ConstantSchedule(0.0), **options
            )
        policy.load_state_dict(parameters["policy"])
    except Exception as error:
        raise InputError(f"unpickling failed with {type(error).__name__}: {error}") from None
    return _saved(policy, data.get("exploration_rate", 0.0), deterministic)


def _saved(policy: Any, exploration: float, deterministic: bool) -> SavedNetwork:
    known = (ActorCriticPolicy, MaskableActorCriticPolicy, DQNPolicy, SACPolicy)
    if not isinstance(policy, known) or isinstance(policy, RecurrentActorCriticPolicy):
        raise InputError(
            f"{type(policy).__name__} is no policy of PPO, MaskablePPO, A2C, DQN or SAC. Wrap it "
            "in an object with bid(observations, rng), and give that as module:attribute."
        )
    policy.cpu().set_training_mode(False)
    actor: Actor
    if isinstance(policy, DQNPolicy):
        actor = DiscreteActor(
            policy.q_net, greedy=True, exploration=exploration * (not deterministic)
        )
    elif isinstance(policy.action_space, spaces.Box):
        actor = GaussianActor(_Parameters(policy), policy.squash_output, deterministic)
    else:
        masked = isinstance(policy, MaskableActorCriticPolicy)
        actor = DiscreteActor(_Parameters(policy), masked, greedy=deterministic)
    return SavedNetwork(actor, policy.observation_space.shape, policy.action_space)


@dataclass(frozen=True)
class _Parameters:
    """The logits of a policy's distribution, or its mean and log-deviation."""

    policy: Any

    def __call__(self, signal: torch.Tensor) -> torch.Tensor:
        if isinstance(self.policy, SACPolicy):
            means, logs, extra = self.policy.actor.get_action_dist_params(signal)
            wrapper = self.policy.actor.action_dist.proba_distribution(means, logs, **extra)
        else:
            wrapper = self.policy.get_distribution(signal)
        found: Any = wrapper.distribution
        if isinstance(found, torch.distributions.Normal):
            return torch.cat([found.loc, found.scale.log()], dim=1)
        logits: torch.Tensor = found.logits
        return logits
