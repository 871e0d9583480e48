"""Specifies a stable-baselines3 model or .zip, with the wrappers that it was trained under.

A network plays the policy that it learned only if its observations are scaled and stacked as in
training, and its actions mean the same bids. `wrappers.py` and `readings.py` gather the evidence
for that, and the model is refused without it.
"""

import copy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy

from pseudomarket_env.agents.loading.foreign.readings import OTHER_SPACES, Evidence
from pseudomarket_env.agents.loading.foreign.refusals import ACTION_LINES, advising, model_lines
from pseudomarket_env.agents.loading.foreign.wrappers import check_masks, read_wrappers
from pseudomarket_env.agents.loading.specification import (
    LoadOptions,
    Roles,
    Specification,
    side_roles,
)
from pseudomarket_env.agents.networks.actors import Actor, DiscreteActor
from pseudomarket_env.agents.networks.inputs import Normalize
from pseudomarket_env.agents.networks.policies import Network, network_policy
from pseudomarket_env.agents.networks.sb3_actors import model_actor, sb3_actor
from pseudomarket_env.agents.networks.sb3_archive import TRUST, read_archive
from pseudomarket_env.agents.networks.sb3_statistics import (
    USUAL_NAMES,
    find_statistics,
    read_statistics,
    statistics_name,
    zoo_settings,
)
from pseudomarket_env.agents.sides import LABELLED_SIDES, Place, Spaces, grid_of
from pseudomarket_env.envs.space_labels import Label, label_of
from pseudomarket_env.errors import InputError, with_lines
from pseudomarket_env.market.actions import ContinuousActions
from pseudomarket_env.scenarios.model import Scenario

_DRIFT, _SAME_MOMENT = 0.1, 1e-3
"""The `slack` of statistics whose name ties them to the model, and of any that lie beside it."""

_SCALED = "its last inputs in training are not the market's observations, and it does not show why."
_UNKNOWN_GRID = (
    "It was saved before our spaces named their prices, so its actions are taken to mean this "
    "scenario's. Judge it only with the reserve, max_price and price_step that it trained on."
)


def model_specification(model: Any) -> Specification:
    """Specify a copy of a model in memory, which further training does not change."""
    policy = model if isinstance(model, BasePolicy) else model.policy
    if not isinstance(policy, BasePolicy):
        with advising(ACTION_LINES):
            raise InputError(f"{type(policy).__name__} is no policy of stable-baselines3.")
    lines = _lines(policy)
    with advising(lines):
        if policy is model:
            raise InputError(
                "a model's bare `policy` cannot show the wrappers that it was trained with. Give "
                "the model itself, or its .zip."
            )
        # An attached environment is the one that it plays in, whatever spaces it was saved with.
        outer, originals = model.env or policy, model._last_original_obs
        attach = (
            "nothing shows that it trained on the market's own observations. If it did, load it "
            "without an environment. Otherwise attach the one that it trained in, as in "
            "model.set_env(VecNormalize.load(path, env))."
        )
        spaces_and_inputs = (outer.observation_space, outer.action_space, model._last_obs)
        found = Evidence(*spaces_and_inputs, originals, originals is not None, attach)
        read_wrappers(model, found)
        if isinstance(policy, MaskableActorCriticPolicy):
            check_masks(model, found, found.sides()[0])
    # A model that has not trained since it was attached still means the prices of its own spaces.
    trained_on = found.action_space
    if model._last_obs is None and label_of(policy.action_space):
        trained_on = policy.action_space
    noisy = getattr(model, "action_noise", None) is not None
    grid, box = label_of(trained_on), policy.action_space
    actor = model_actor(model)
    return Specification(partial(_in_market, actor, copy.deepcopy(found), grid, box, noisy, lines))


def archive_specification(path: Path, trust: bool) -> Specification:
    """Specify the model in a .zip, with the `VecNormalize` statistics beside it."""
    saved = read_archive(path, trust)
    policy, originals = saved.policy, saved.last_originals
    lines = f"\n    model = YourAlgorithm.load({str(path)!r})  # such as PPO{_lines(policy)}"
    zoo = zoo_settings(path.parent)
    if zoo and b"env_wrapper" in (zoo / "config.yml").read_bytes():
        with advising(lines):
            raise InputError(f"{zoo / 'config.yml'} lists wrappers, which a file cannot show.")
    spaces_and_inputs = (policy.observation_space, policy.action_space, saved.last_inputs)
    found = Evidence(*spaces_and_inputs, originals, originals is not None, *_scaling(path, trust))
    actor = partial(sb3_actor, policy, saved.exploration)
    grid, box = label_of(policy.action_space), policy.action_space
    return Specification(partial(_in_market, actor, found, grid, box, saved.noisy, lines))


def _lines(policy: Any) -> str:
    label = label_of(policy.action_space) or label_of(policy.observation_space)
    side = LABELLED_SIDES.get(label.side, 0) if label else 0
    lines = model_lines(policy, side, isinstance(policy, MaskableActorCriticPolicy))
    return (
        lines if label else f"{lines}\n    # Add attacker=True if it was trained as the attacker."
    )


def _scaling(archive: Path, trust: bool) -> tuple[Normalize | str, float]:
    """Return the `scaling` and the `slack` of the evidence, from the statistics beside a file."""
    save = f"For VecNormalize, save its statistics as {statistics_name(archive)} and pass --trust."
    if (path := find_statistics(archive)) is None:
        return f"{_SCALED} {save}", 0.0
    if not trust:
        return f"its VecNormalize statistics, {path}, must be unpickled. {TRUST}", 0.0
    wrapper = read_statistics(path)
    if not (wrapper and wrapper.norm_obs):
        return f"{_SCALED} {path} is damaged, or has no statistics of observations. {save}", 0.0
    anyones = path.parent == archive.parent and path.name in USUAL_NAMES
    return Normalize.of(wrapper), _SAME_MOMENT if anyones else _DRIFT


def _in_market(
    actor_for: Callable[[bool], Actor],
    found: Evidence,
    grid: Label | None,
    actions: spaces.Space[Any],
    noisy: bool,
    lines: str,
    scenario: Scenario,
    loading: LoadOptions,
) -> Roles:
    """Return the roles of a network with the `actions` of that `grid`, or refuse with `lines`."""
    if noisy and not loading.deterministic:
        raise InputError(
            "it trained with action noise, which cannot be repeated here. To judge it without, "
            "pass --deterministic (in Python, deterministic=True)."
        )
    with advising(lines):
        *others, side = found.sides()
        for other in others:  # Twelve frames of a team are as long as thirteen of a seat.
            try:
                found.reading(other, scenario)
                side = other
            except InputError:
                continue
        _check_actions(found, grid, side, scenario)
        inputs = found.reading(side, scenario)
    actor, box, notes = actor_for(bool(loading.deterministic)), None, [*found.notes]
    if isinstance(actions, spaces.Box):
        box = actions.low.astype(np.float64), actions.high.astype(np.float64)
    elif grid is None:
        notes.append(_UNKNOWN_GRID)
    if isinstance(actor, DiscreteActor) and actor.exploration:
        notes.append(
            f"It takes a random action with chance {actor.exploration:.3g}, as at the end of its "
            "training. Pass --deterministic to judge its greedy policy."
        )
    network = Network(actor, inputs, box, tuple(notes))
    return side_roles(side, scenario, partial(network_policy, network, scenario))


def _check_actions(found: Evidence, grid: Label | None, side: Place, scenario: Scenario) -> None:
    """Raise `InputError` unless the network's actions are the bids that it trained with."""
    space, continuous = found.action_space, isinstance(found.action_space, spaces.Box)
    wanted = (ContinuousActions(scenario) if continuous else Spaces(scenario, side).menu).space()
    if grid and (space != wanted if continuous else grid_of(grid, side) != grid_of(scenario, side)):
        keys = grid._asdict()
        # The scenario's own reserve may stay if it adds no price to that grid.
        moved = grid._replace(reserve=scenario.reserve)
        if grid_of(moved, side) == grid_of(grid, side) and scenario.reserve <= grid.max_price:
            del keys["reserve"]
        del keys["side"], keys["items"]
        raise with_lines(
            "it was trained on another price grid, so its actions would mean other bids here. "
            "Judge it on its own, with --set for each of these keys.",
            f"\n    scenario = load_scenario(scenario, **{keys})",
        )
    if space != wanted:
        raise InputError(
            f"{OTHER_SPACES}: its actions are {space}, and this scenario's are {wanted}. Use the "
            "reserve, max_price, price_step and max_duration that it was trained with. If "
            "RescaleAction made them, give the model itself in Python."
        )
    if label_of(found.observation_space) and not (label_of(space) or found.market):
        raise InputError("a wrapper replaced its actions, and it does not show how.")
