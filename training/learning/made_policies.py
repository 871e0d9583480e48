"""Steps that the commands which make a policy share, before and after they make it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pseudomarket_env.agents.loading.catalog import load_policy
from pseudomarket_env.agents.loading.run_folders import (
    ATTACKER_ROLES,
    Role,
    describe,
    made_specification,
)
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.learning.customising import Customised
from pseudomarket_env.training.learning.settings import Hyperparameters
from pseudomarket_env.training.results.result import AnyResult, attach


def check_customised(
    custom: Customised, settings: Hyperparameters, role: Role, scenario: Scenario, storing: bool
) -> dict[str, Any]:
    """Check the user's callback and network options, and return what run.json records of them.

    Raises:
        InputError: If no learner can be built with them, or if the run is to be stored and its
            network could not be reopened without running code.
    """
    if not isinstance(custom.policy_kwargs, Mapping | None):
        raise InputError(f"policy_kwargs: must be a dict, not {shown(custom.policy_kwargs)}.")
    if custom.is_given:
        from pseudomarket_env.training.learning.sb3.trial import try_out  # imports torch

        try_out(custom, settings, len(describe(role, scenario)["observation_names"]), storing)
    return custom.asked() if storing else {}


def holding(result: AnyResult, role: Role, made: Any, scenario: Scenario) -> AnyResult:
    """Attach the actor or table that was `made` to `result` as its `policy`, and return that."""
    return attach(result, policy=partial(_loaded, role, made, scenario))


def _loaded(role: Role, made: Any, scenario: Scenario) -> Policy:
    seat = None if role in ATTACKER_ROLES else 0
    return load_policy(made_specification(role, made), scenario, seat)
