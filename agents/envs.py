"""The factories behind the Gymnasium ids. They find the fixed side's policy by its name."""

from typing import Any

from gymnasium.vector import AutoresetMode

from pseudomarket_env.agents.loading.catalog import PolicySource, attacker_policy, seat_policy
from pseudomarket_env.envs.gym_envs import BatchEnv, SingleEnv
from pseudomarket_env.envs.tasks import AttackTask, Task, bidder_task
from pseudomarket_env.errors import about
from pseudomarket_env.market.actions import ActionMode
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario


def first_seat_task(
    size: int,
    scenario: ScenarioSource = "telescope",
    rivals: PolicySource = "robust",
    actions: ActionMode = "discrete",
    **overrides: Any,
) -> Task:
    """The learner has the first seat, against `rivals`."""
    market = load_scenario(scenario, **overrides)
    with about("rivals"):
        attacker = attacker_policy(rivals, market)
    return bidder_task(market, size, attacker, actions)


def rivals_task(
    size: int,
    scenario: ScenarioSource = "telescope",
    victim: PolicySource = "robust",
    actions: ActionMode = "discrete",
    **overrides: Any,
) -> Task:
    """The learner runs all the rivals, against `victim`."""
    market = load_scenario(scenario, **overrides)
    with about("victim"):
        policy = seat_policy(victim, market, 0)
    return AttackTask(market, size, policy, actions)


def bidder_env(render_mode: str | None = None, **options: Any) -> SingleEnv:
    """`pseudomarket/Bidder-v0`."""
    return SingleEnv(first_seat_task(1, **options), render_mode)


def attack_env(render_mode: str | None = None, **options: Any) -> SingleEnv:
    """`pseudomarket/Attack-v0`."""
    return SingleEnv(rivals_task(1, **options), render_mode)


def bidder_vector_env(
    num_envs: int,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    **options: Any,
) -> BatchEnv:
    """`pseudomarket/Bidder-v0` for `make_vec`."""
    return BatchEnv(first_seat_task(num_envs, **options), autoreset_mode, render_mode)


def attack_vector_env(
    num_envs: int,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    **options: Any,
) -> BatchEnv:
    """`pseudomarket/Attack-v0` for `make_vec`."""
    return BatchEnv(rivals_task(num_envs, **options), autoreset_mode, render_mode)
