"""Infers from a network's spaces which side it plays, and how its inputs and actions are encoded.

A *frame* is one observation of the market. A network's input may be a stack of several frames.
"""

import copy
import math
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from pseudomarket_env.agents.loading.roles import LoadOptions, Roles, side_roles
from pseudomarket_env.agents.networks.actors import Actor, DiscreteActor
from pseudomarket_env.agents.networks.inputs import WHOLE, Inputs, Normalize, Stack, Step, as_parts
from pseudomarket_env.agents.networks.policies import Network, network_policy
from pseudomarket_env.agents.networks.sb3_wrappers import Wrapping
from pseudomarket_env.agents.sides import SIDES, TEAM, Place, Spaces, fields_of
from pseudomarket_env.arrays import Floats
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.envs.wrappers import MASK
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import ContinuousActions, action_layout
from pseudomarket_env.market.observations import SeatField
from pseudomarket_env.scenarios.model import Scenario

_OTHER_SPACES = "this policy was made for other spaces"


def network_roles(
    actor: Actor,
    policy: Any,
    found: Wrapping,
    scenario: Scenario,
    loading: LoadOptions,
    scaling: Normalize | None = None,
) -> Roles:
    """Return the roles of a stable-baselines3 network, on the side that its spaces show.

    Args:
        actor: Turns the network's inputs into actions.
        policy: The stable-baselines3 policy, whose spaces are read.
        found: The wrappers that are known. Notes on whatever is inferred are added to it.
        scenario: The market.
        loading: The user's options.
        scaling: The normalisation from a file of statistics, if there is one.

    Raises:
        InputError: If the spaces are not those of any side of this market.
    """
    key, space = _observed_part(found.observation_space)
    side = _side(space, as_parts(found.sample).get(key))
    fields = fields_of(side)
    steps = _stacking(space, fields, key, found, scaling is not None)
    if scaling:
        # A file does not say whether frames were normalised before or after stacking. Statistics
        # with the shape of a single frame mean before.
        single = all(
            mean.shape == (fields,) for name, (mean, _) in scaling.scales.items() if name == key
        )
        steps.insert(0 if single else len(steps), scaling)
    inputs, box, count = Inputs(key, [*steps, *found.steps]), None, 0
    if isinstance(policy.action_space, spaces.Box):
        box = _action_box(policy.action_space, found, scenario)
    else:
        menu = Spaces(scenario, side).menu
        count = len(menu)
        _check_actions(policy.action_space, spaces.Discrete(count))
        # The default grid scales with the reserve, so other prices can fit the same action space.
        if not found.complete:
            _, _, off_the_steps, _ = action_layout(scenario)
            added = f", and the reserve of {scenario.reserve:g}" if off_the_steps else ""
            found.notes.append(
                "Nothing shows which prices it trained on. Here its actions mean this scenario's, "
                f"from 0 to {menu.credits.max():g} in steps of {scenario.price_step:g}{added}."
            )
    if isinstance(actor, DiscreteActor) and actor.exploration:
        found.notes.append(
            f"It takes a random action with chance {actor.exploration:.3g}, as at the end of its "
            "training. Pass --deterministic to judge its greedy policy."
        )
    _check_shapes(inputs, fields, count, policy.observation_space)
    make = partial(network_policy, Network(actor, inputs, box, tuple(found.notes)))
    return side_roles(side, make, deterministic=bool(loading.deterministic))


def looks_raw(sample: Any, originals: Any) -> bool:
    """Return whether a batch of inputs could be a market's unscaled observations, or their stacks.

    `originals` are observations from before any normalisation, or None if none are known. Inputs
    whose size fits no side count as unscaled, and are refused later for their shape.
    """
    key, part = next((key, part) for key, part in as_parts(sample).items() if key != MASK)
    checks = []
    for fields in (fields_of(0), fields_of(TEAM)):
        if part[0].size % fields == 0:
            checks.append(_could_be_a_seats(_frames(part, fields), as_parts(originals).get(key)))
    if part[0].size % len(AttackField) == 0:
        flags = _frames(part, len(AttackField))[
            :, [AttackField.VICTIM_CAN_WIN, AttackField.COVERED]
        ]
        checks.append(bool(np.abs(part).max() <= 1 and np.isin(flags, (0, 1)).all()))
    return any(checks) or not checks


def _could_be_a_seats(frames: Any, originals: Any) -> bool:
    """Return whether `frames`, by (frame, field), obey rules that every seat's observation does.

    Normalised observations almost always break one of these rules.
    """
    seen = frames.T
    rules = [
        (frames >= 0) & (frames <= 1),
        seen[SeatField.SHARE] > 0,
        originals is None or np.isin(seen[SeatField.SHARE], originals),
        seen[[SeatField.ROUNDS_HELD, SeatField.ROUNDS_UNTIL_FREE]] < 1,
        (seen[SeatField.FREE_ITEMS] > 0) != (seen[SeatField.ROUNDS_UNTIL_FREE] > 0),
        (seen[SeatField.VALUE] == 0) | (seen[SeatField.DURATION] > 0),
        np.isin(seen[SeatField.LEAKED], (0, 1)),
    ]
    return all(np.all(rule) for rule in rules)


def _frames(part: Any, fields: int) -> Any:
    """Split inputs into frames, by (frame, field), leaving out the zeros that pad a stack."""
    frames = part.reshape(-1, fields)
    return frames[frames.any(axis=1)]


def _observed_part(space: spaces.Space[Any]) -> tuple[str, spaces.Box]:
    """Return the key and the Box of the observation, in a Box or in a Dict with an action mask."""
    parts = as_parts(space)
    keys = [key for key in parts if key != MASK]
    whole = keys == [WHOLE] or (len(keys) == 1 and MASK in parts)
    if not (whole and isinstance(parts[keys[0]], spaces.Box)):
        raise InputError(f"{_OTHER_SPACES}: its observations are {space}.")
    return keys[0], parts[keys[0]]


def _side(space: spaces.Box, sample: Any) -> Place:
    """Return the side whose observations fit `space`, or raise `InputError` if there is none."""
    # Twelve of a team's frames are as long as thirteen of a seat's, and only their content tells.
    if sample is not None and sample[0].size % (fields_of(0) * fields_of(TEAM)) == 0:
        seats, teams = (_could_be_a_seats(_frames(sample, fields_of(s)), None) for s in (0, TEAM))
        if teams and not seats:
            return TEAM
    for side in SIDES:
        fields, low = fields_of(side), -1 if side is None else 0
        fits = (
            space.shape[-1:] == (fields,)
            if len(space.shape) > 1
            else math.prod(space.shape) % fields == 0
        )
        if fits and len(space.shape) <= 2 and (space.low == low).all() and (space.high == 1).all():
            return side
    if not space.is_bounded() and space.shape in [(fields_of(side),) for side in SIDES]:
        raise InputError(
            "its observations are unbounded, as under Gymnasium's NormalizeObservation, and the "
            "statistics are missing. Give the model itself in Python, with the environment that it "
            "trained in, in this process."
        )
    raise InputError(
        f"{_OTHER_SPACES}: its observations have the shape {space.shape}, from {space.low.min():g} "
        f"to {space.high.max():g}. A seat's are ({len(SeatField)},) from 0 to 1, a team's "
        f"({fields_of(TEAM)},) from 0 to 1, and the attacker's ({len(AttackField)},) from -1 to 1."
    )


def _stacking(
    space: spaces.Box, fields: int, key: str, found: Wrapping, scaled: bool
) -> list[Step]:
    """Return the frame stack that the shape of `space` implies, as a list of one step or none.

    The libraries pad the start of an episode differently. `VecFrameStack` joins the frames end to
    end and pads with zeros. `FrameStackObservation` adds an axis, and by default repeats the first
    frame. The shape decides which is assumed, unless the sample shows the padding.
    """
    if space.shape == (fields,):
        return []
    count, flat = math.prod(space.shape) // fields, len(space.shape) == 1
    zeros = flat
    if found.sample is not None and not scaled and count > 1:
        frames = as_parts(found.sample)[key].reshape(-1, count, fields)
        if (~frames[:, 0].any(axis=1)).any():
            zeros = True
        elif (frames[:, 0] == frames[:, 1]).all(axis=1).any():
            zeros = False
    padding = "zeros, as in VecFrameStack" if zeros else "copies of it, as in FrameStackObservation"
    found.notes.append(
        f"Its input is taken to be the last {count} observations. Those before an episode's first "
        f"are {padding}."
    )
    return [Stack(count, flat, 0 if zeros else None)]


def _action_box(space: spaces.Box, found: Wrapping, scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the low and high corners of the network's actions, which map to the market's.

    The unbounded space that `ClipAction` shows is taken to be the market's own.
    """
    wanted, inner = ContinuousActions(scenario).space(), found.action_space
    assert isinstance(wanted, spaces.Box)
    if space.shape == wanted.shape and not space.is_bounded():
        space = inner = wanted
    if (
        inner is space
        and space != wanted
        and space in (spaces.Box(-1, 1, (2,)), spaces.Box(0, 1, (2,)))
    ):
        found.notes.append(
            f"Its actions, from {space.low[0]:g} to 1, are taken to be rescaled. They are "
            "stretched over this scenario's prices and durations, as by RescaleAction."
        )
    else:
        _check_actions(inner, wanted)
    return space.low.astype(np.float64), space.high.astype(np.float64)


def _check_actions(space: spaces.Space[Any], wanted: spaces.Space[Any]) -> None:
    if space != wanted:
        raise InputError(
            f"{_OTHER_SPACES}: its actions are {space}, and this scenario's are {wanted}. Use the "
            "reserve, max_price, price_step and max_duration that it was trained with."
        )


def _check_shapes(inputs: Inputs, fields: int, actions: int, space: spaces.Space[Any]) -> None:
    """Raise `InputError` unless `inputs` turns an observation into the shape of `space`.

    This catches a wrapper that changed the shape in training, and that was not recognised.
    """
    trial = copy.deepcopy(inputs)
    for step in trial.steps:
        if isinstance(step, Stack):
            step.reset(np.ones(1, dtype=np.bool_))
    try:
        parts = as_parts(trial(np.zeros((1, fields), np.float32), np.ones((1, actions), np.bool_)))
    except (KeyError, ValueError):
        parts = {}
    wanted = {key: box.shape for key, box in as_parts(space).items()}
    if {key: part.shape[1:] for key, part in parts.items()} != wanted:
        raise InputError(f"{_OTHER_SPACES}: its observations are {space}.")
