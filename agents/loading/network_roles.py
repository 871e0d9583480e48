"""Decides from its spaces whether a network takes a seat or runs all the rivals."""

from functools import partial
from pathlib import Path

import numpy as np
from gymnasium import spaces

from pseudomarket_env.agents.loading.roles import LoadOptions, Roles
from pseudomarket_env.agents.networks.actors import DiscreteActor, GaussianActor
from pseudomarket_env.agents.networks.policies import (
    ContinuousPolicy,
    LearnedAttacker,
    LearnedBidder,
)
from pseudomarket_env.agents.networks.sb3_archive import (
    CustomPolicyError,
    SavedNetwork,
    read_archive,
)
from pseudomarket_env.envs.attack_game import attack_actions
from pseudomarket_env.envs.attack_observations import AttackField
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import ContinuousActions, DiscreteActions
from pseudomarket_env.market.observations import SeatField
from pseudomarket_env.scenarios.model import Scenario


def archive_roles(path: Path, scenario: Scenario, loading: LoadOptions) -> Roles:
    """The policy in a .zip. It is unpickled only if it must be, and the user trusts it."""
    try:
        saved = read_archive(path, loading.deterministic)
    except CustomPolicyError:
        if not loading.trust:
            raise
        from pseudomarket_env.agents.networks.sb3_models import unpickle_archive  # imports SB3

        saved = unpickle_archive(path, loading.deterministic)
    return network_roles(saved, scenario)


def network_roles(saved: SavedNetwork, scenario: Scenario) -> Roles:
    """The network's role, or an InputError if the scenario has none with its spaces."""
    actor, shape, space = saved
    if shape not in ((len(SeatField),), (len(AttackField),)):
        raise InputError(
            f"this policy was made for other spaces: its observations have the shape {shape}. A "
            f"seat's have ({len(SeatField)},), and the attacker's ({len(AttackField)},)."
        )
    seated = shape == (len(SeatField),)
    if isinstance(actor, GaussianActor):
        wanted = ContinuousActions(scenario).space()
    else:
        wanted = (DiscreteActions(scenario) if seated else attack_actions(scenario)).space()
    if not _same(space, wanted):
        raise InputError(
            f"this policy was made for other spaces: its actions are {space or 'of another kind'}, "
            f"and this scenario's are {wanted}. Use the reserve, max_price, price_step and "
            "max_duration that it was trained with."
        )
    if isinstance(actor, DiscreteActor):
        if seated:
            return Roles(in_seat=partial(LearnedBidder, actor, scenario))
        return Roles(as_attacker=partial(LearnedAttacker, actor, scenario))
    policy = ContinuousPolicy(actor, scenario)
    return Roles(in_seat=lambda seat: policy) if seated else Roles(as_attacker=lambda: policy)


def _same(space: object, wanted: object) -> bool:
    if isinstance(space, spaces.Box) and isinstance(wanted, spaces.Box):
        return space.shape == wanted.shape and bool(
            np.allclose([space.low, space.high], [wanted.low, wanted.high], atol=1e-6)
        )
    return space == wanted
