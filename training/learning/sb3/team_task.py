"""The task that `attack --team` trains on, and the policies whose critic sees the whole market.

A rival can only estimate the victim's credits. A critic with no more than that misjudges what a
block has saved, and the team never learns to block when no demand has leaked. So in training a row
has two halves with the same features: first as they truly are, for the critic, and then as the
rival estimates them, for the actor. The trained team needs only the second half.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor

from pseudomarket_env.agents.networks.teammate import TEAM_FEATURE_NAMES, TeamFeatures
from pseudomarket_env.arrays import Flags, Observations
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.envs.attack_observations import AttackObserver
from pseudomarket_env.envs.tasks import RivalsTask
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.model import Scenario

_HALF = len(TEAM_FEATURE_NAMES)


class TeamTask(RivalsTask):
    """`RivalsTask` with the features and actions of `TeamFeatures`.

    A rival's features are computed from her own observation alone, so the team needs no
    communication.
    """

    observation_names = TEAM_FEATURE_NAMES

    def __init__(self, scenario: Scenario, size: int, victim: Policy) -> None:
        super().__init__(scenario, size, victim)
        self._features = TeamFeatures(scenario)
        self.actions = self._features.menu
        self.observation_space = spaces.Box(-1, 1, (_HALF,))
        self.action_space = self.actions.space()

    def observe(self) -> Observations:
        return self._features(super().observe())

    def masks(self) -> Flags:
        return self._features.masks(super().observe())


class CentralTeamTask(TeamTask):
    """A `TeamTask` whose rows begin with the true features, for a policy of `CENTRAL_POLICIES`."""

    def __init__(self, scenario: Scenario, size: int, victim: Policy) -> None:
        super().__init__(scenario, size, victim)
        self.actors_space = self.observation_space
        self.observation_space = spaces.Box(-1, 1, (2 * _HALF,))
        self._observer = AttackObserver(self.game.market)

    def observe(self) -> Observations:
        estimated = super().observe()
        rows = np.concatenate([estimated, estimated], axis=1)
        rows[:, : len(AttackField)] = self._observer.observe().repeat(self.width, axis=0)
        return rows


class _Halves(MlpExtractor):
    """Gives the critic the first half of each row, and the actor the last."""

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return super().forward_actor(features[:, -_HALF:])

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return super().forward_critic(features[:, :_HALF])


class _Central:
    """Makes a policy's networks those of `_Halves`. Their weights have a plain policy's shapes."""

    mlp_extractor: MlpExtractor

    def _build_mlp_extractor(self: Any) -> None:
        self.mlp_extractor = _Halves(_HALF, self.net_arch, self.activation_fn, self.device)


class _CentralPolicy(_Central, ActorCriticPolicy):
    pass


class _MaskableCentralPolicy(_Central, MaskableActorCriticPolicy):
    pass


CENTRAL_POLICIES = {False: _CentralPolicy, True: _MaskableCentralPolicy}
"""By whether the learner uses masks."""
