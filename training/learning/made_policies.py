"""What the commands that make a policy share: checking the user's options, and keeping it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pseudomarket_env.agents.loading.catalog import load_policy
from pseudomarket_env.agents.loading.roles import LoadedPolicy
from pseudomarket_env.agents.loading.run_folders import ATTACKER_ROLES, Role, describe, made_roles
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.learning.customising import Customised
from pseudomarket_env.training.learning.settings import Hyperparameters
from pseudomarket_env.training.results.result import AnyResult, attach


def check_customised(
    custom: Customised, settings: Hyperparameters, role: Role, scenario: Scenario, storing: bool
) -> dict[str, Any]:
    """Refuse options that cannot be trained with, or if `storing` kept. Return run.json's part."""
    if not isinstance(custom.policy_kwargs, Mapping | None):
        raise InputError(f"policy_kwargs: must be a dict, not {shown(custom.policy_kwargs)}.")
    if custom.is_given:
        from pseudomarket_env.training.learning.sb3.trial import try_out  # imports torch

        try_out(custom, settings, len(describe(role, scenario)["observation_names"]), storing)
    return custom.asked() if storing else {}


def holding(result: AnyResult, role: Role, made: Any, scenario: Scenario) -> AnyResult:
    """Return `result`, whose `policy` is now this actor or table, ready to play."""
    source, seat = LoadedPolicy(role, made_roles(role, made)), None if role in ATTACKER_ROLES else 0
    return attach(result, policy=partial(load_policy, source, scenario, seat))
