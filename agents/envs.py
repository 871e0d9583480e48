"""The factories behind the Gymnasium ids `pseudomarket/Bidder-v0` and `pseudomarket/Attack-v0`.

In these environments a learner plays one side, and a fixed policy plays the other. The factories
are in this package because they have to load that policy.
"""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

from gymnasium.vector import AutoresetMode

from pseudomarket_env.agents.loading.catalog import PolicySource, attacker_policy, seat_policy
from pseudomarket_env.agents.loading.specification import (
    AS_LOADED,
    Deterministic,
    LoadOptions,
    warn_about,
)
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.envs.gym_envs import BatchEnv, SingleEnv
from pseudomarket_env.envs.tasks import AttackTask, Opponent, Task, bidder_task
from pseudomarket_env.errors import InputError, about
from pseudomarket_env.market.actions import ActionMode
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import Profile
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.overrides import plain_key


def first_seat_task(
    size: int,
    scenario: ScenarioSource = "telescope",
    rivals: PolicySource = "robust",
    actions: ActionMode = "discrete",
    trust: bool = False,
    deterministic: Deterministic = AS_LOADED,
    **overrides: Any,
) -> Task:
    """Return `size` markets in which the learner has the first seat, and `rivals` the others."""
    market = _scenario(scenario, overrides, trust)
    with about("rivals"):
        attacker = attacker_policy(rivals, market, LoadOptions(trust, deterministic))
    warn_about("the rivals", attacker)
    task = bidder_task(market, size, attacker, actions)
    options: dict[str, Any] = {"actions": actions, "trust": trust, "deterministic": deterministic}
    remake = partial(first_seat_task, size, market, **options)
    # With `remake`, the user can assign other rivals to the environment later.
    task.opponent = Opponent("rivals", _kept(rivals, attacker), remake)
    return task


def against_victim_task(
    kind: Callable[[Scenario, int, Policy, ActionMode], Task],
    size: int,
    scenario: ScenarioSource = "telescope",
    victim: PolicySource = "robust",
    actions: ActionMode = "discrete",
    trust: bool = False,
    deterministic: Deterministic = AS_LOADED,
    **overrides: Any,
) -> Task:
    """Return `size` markets in which the learner plays the rivals against `victim`.

    `kind` makes the task, and so decides whether the learner is one attacker or a team.
    """
    market = _scenario(scenario, overrides, trust)
    with about("victim"):
        policy = seat_policy(victim, market, 0, LoadOptions(trust, deterministic))
    warn_about("the victim", policy)
    task = kind(market, size, policy, actions)
    options: dict[str, Any] = {"actions": actions, "trust": trust, "deterministic": deterministic}
    remake = partial(against_victim_task, kind, size, market, **options)
    task.opponent = Opponent("victim", _kept(victim, policy), remake)
    return task


def _kept(source: PolicySource, loaded: Attacker) -> object:
    """Return what the environment shows as its `victim` or `rivals` attribute.

    A name, a path or an object with `bid` is kept as it was given. Anything else is replaced by the
    loaded policy, because a live model would stop the environment from being pickled.
    """
    if isinstance(source, str | os.PathLike) or hasattr(source, "bid"):
        return source
    return loaded.policy if isinstance(loaded, Profile) else loaded


class _KeywordError(InputError, TypeError):
    """An unknown keyword argument, which is also a `TypeError` as Python's own would be.

    Some libraries try a keyword, as TorchRL does `frameskip`, and drop it on that error.
    """


def _scenario(source: ScenarioSource, overrides: dict[str, Any], trust: bool) -> Scenario:
    """Load the scenario, and report an override that is no scenario key as `_KeywordError`."""
    try:
        return load_scenario(source, **overrides, trust=bool(trust))
    except InputError as error:
        for key in overrides:
            if plain_key(key.partition(".")[0]) not in (*Scenario.model_fields, "seat"):
                raise _KeywordError(f"unexpected keyword argument {key!r}: {error}") from None
        raise


def bidder_env(render_mode: str | None = None, **options: Any) -> SingleEnv:
    """Make `pseudomarket/Bidder-v0`. The options are those of `first_seat_task`."""
    return SingleEnv(first_seat_task(1, **options), render_mode)


def attack_env(render_mode: str | None = None, **options: Any) -> SingleEnv:
    """Make `pseudomarket/Attack-v0`. The options are those of `against_victim_task`."""
    return SingleEnv(against_victim_task(AttackTask, 1, **options), render_mode)


def bidder_vector_env(
    num_envs: int,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    **options: Any,
) -> BatchEnv:
    """Make a batch of `pseudomarket/Bidder-v0`, for `gymnasium.make_vec`."""
    return BatchEnv(first_seat_task(num_envs, **options), autoreset_mode, render_mode)


def attack_vector_env(
    num_envs: int,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    **options: Any,
) -> BatchEnv:
    """Make a batch of `pseudomarket/Attack-v0`, for `gymnasium.make_vec`."""
    return BatchEnv(
        against_victim_task(AttackTask, num_envs, **options), autoreset_mode, render_mode
    )
