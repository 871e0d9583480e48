"""Works out from evidence which side a network plays, and how its inputs are made.

There are three kinds of evidence: the wrappers of a live model, the labels of its spaces, and the
last batch of inputs that it was given in training. A *frame* is one observation of the market, and
a network's input may be a stack of several. A reading is accepted only if the frames that it makes
of those last inputs are observations which that side could get.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import spaces

from pseudomarket_env.agents.networks.inputs import WHOLE, Inputs, Normalize, Stack, Step, as_parts
from pseudomarket_env.agents.sides import LABELLED_SIDES, SIDES, TEAM, Place, fields_of
from pseudomarket_env.arrays import Floats
from pseudomarket_env.envs.attack_fields import AttackField
from pseudomarket_env.envs.space_labels import Label, label_of
from pseudomarket_env.envs.wrappers import MASK
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.observations import SeatField
from pseudomarket_env.scenarios.model import Scenario

OTHER_SPACES = "this policy was made for other spaces"
_ROUNDING = 1e-5


@dataclass
class Evidence:
    """What is known of the way from a market to a network.

    The spaces and `inputs` start as the network's own. As each wrapper of a live model is read,
    they become those of the environment inside it.

    Attributes:
        observation_space: The space of `inputs`.
        action_space: The space of the actions at that place.
        inputs: The last batch of observations in training, or None if it is unknown.
        originals: The entries of a batch from before `VecNormalize`, or None.
        maybe_scaled: Whether a `VecNormalize` that is not among `steps` may have been there.
        scaling: The statistics of that wrapper, or else the refusal that says how to give them.
        slack: How far from an observation undoing `scaling` may land, since statistics can go on
            changing after an input was scaled.
        steps: What turns such observations into the network's inputs.
        market: The scenario, if the wrappers could be followed down to the market.
        notes: Messages for the report.
    """

    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    inputs: Any
    originals: Any
    maybe_scaled: bool
    scaling: Normalize | str
    slack: float = 0.0
    steps: list[Step] = field(default_factory=list)
    market: Scenario | None = None
    notes: list[str] = field(default_factory=list)

    def is_raw(self, side: Place) -> bool:
        """Return whether the network is given that side's observations as they are."""
        return not self.steps and self.observation_space.shape == (fields_of(side),)

    def sides(self) -> list[Place]:
        """Return the sides of which the inputs can be frames, or raise `InputError` if none."""
        label, (_, box) = label_of(self.action_space), _observed_part(self.observation_space)
        found = [
            side
            for side in SIDES
            if box.shape[1:] == (fields_of(side),)
            or (len(box.shape) == 1 and box.shape[0] % fields_of(side) == 0)
            if (box.low == (-1 if side is None else 0)).all() and (box.high == 1).all()
            if label is None or LABELLED_SIDES.get(label.side, "") == side
        ]
        if not found:
            raise InputError(
                f"{OTHER_SPACES}: its observations have the shape {box.shape}, from "
                f"{box.low.min():g} to {box.high.max():g}. A seat's are ({fields_of(0)},) from 0 "
                f"to 1, a team's ({fields_of(TEAM)},) from 0 to 1, and the attacker's "
                f"({fields_of(None)},) from -1 to 1. If Gymnasium's NormalizeObservation made "
                "them, give the model itself in Python, with the environment that it trained in."
            )
        return found

    def reading(self, side: Place, scenario: Scenario) -> Inputs:
        """Return what makes the network's inputs from a side's observations.

        Raises:
            InputError: If the evidence does not show that.
        """
        key, box = _observed_part(self.observation_space)
        count, flat = math.prod(box.shape) // fields_of(side), len(box.shape) == 1
        stacked, labelled = not (flat and count == 1), label_of(self.observation_space)
        if label_of(self.action_space) and not (labelled or stacked or self.market):
            raise InputError("a wrapper replaced its observations, and it does not show how.")
        part = as_parts(self.inputs).get(key)
        if part is None or not len(part):
            if self.maybe_scaled and isinstance(self.scaling, str):
                raise InputError(self.scaling)
            if self.maybe_scaled or stacked or not (labelled or self.market):
                raise InputError(
                    "it keeps no inputs from training, which would show how it reads the market. "
                    "Give the model itself in Python, with the environment that it trained in."
                )
            return Inputs(key, self.steps)

        frames, steps = part.reshape(len(part), count, -1), list[Step]()
        originals = as_parts(self.originals).get(key)
        own = labelled or label_of(self.action_space)
        if not _could_be_seen(frames, side, scenario, own, 0.0, originals):
            if isinstance(self.scaling, str):
                raise InputError(self.scaling)
            frames, steps = _undone(frames, self.scaling, key), [self.scaling]
            if not _could_be_seen(frames, side, scenario, own, self.slack):
                raise InputError(
                    "the statistics beside it are not those of its last training step. Save its "
                    "own as NAME_vecnormalize.pkl beside NAME.zip."
                )
        if side == TEAM and not own:
            _check_is_team(frames[:, -1], scenario)
        if stacked:
            # Statistics with the shape of one frame were applied before the stacking.
            first = not steps or self.scaling.scales[key][0].size > fields_of(side)  # type: ignore[union-attr]
            stack = Stack(count, flat, _padding(frames, flat, self.slack if steps else 0.0))
            steps.insert(0 if first else 1, stack)
        return Inputs(key, [*steps, *self.steps])


def _observed_part(space: spaces.Space[Any]) -> tuple[str, spaces.Box]:
    """Return the key and the Box of the observation, in a Box or in a Dict with an action mask."""
    parts = as_parts(space)
    keys = [key for key in parts if key != MASK]
    whole = keys == [WHOLE] or (len(keys) == 1 and MASK in parts)
    if not (whole and isinstance(parts[keys[0]], spaces.Box)):
        raise InputError(f"{OTHER_SPACES}: its observations are {space}.")
    return keys[0], parts[keys[0]]


def _undone(frames: Floats, scaling: Normalize, key: str) -> Floats:
    """Undo a normalisation of `frames`, by (row, frame, field). A clipped entry becomes NaN."""
    mean, deviation = scaling.scales.get(key, np.full((2, 1), np.inf))
    if mean.size not in (frames.shape[2], frames[0].size):
        return frames + np.inf
    shape = (-1, frames.shape[2])
    raw = frames * deviation.reshape(shape) + mean.reshape(shape)
    raw[np.abs(frames) >= scaling.clip] = np.nan
    raw[~frames.any(axis=2)] = 0  # A stack's padding was never normalised.
    undone: Floats = raw
    return undone


def _is_padding(frames: Floats, slack: float) -> Any:
    """Return by (row, frame) whether a frame is all zeros. The newest frame is never padding."""
    zeros: Any = ~(np.abs(frames) > slack).any(axis=2)
    zeros[:, -1] = False
    return zeros


def _padding(frames: Floats, flat: bool, slack: float) -> int | None:
    """Return 0 if a stack begins an episode with zeros, or None if with copies of the first frame.

    The inputs show that only near an episode's start. Otherwise it is the default of the library
    that gives this shape: `VecFrameStack` joins frames, and `FrameStackObservation` adds an axis.
    """
    if _is_padding(frames, slack).any():
        return 0
    repeated = (frames[:, :-1] == frames[:, 1:]).all(axis=2).any()
    return 0 if flat and not repeated else None


def _could_be_seen(
    frames: Floats,
    side: Place,
    scenario: Scenario,
    own: Label | None,
    slack: float,
    originals: Any = None,
) -> bool:
    """Return whether `frames`, by (row, frame, field), are that side's consecutive observations.

    They must be within `slack` of rules that hold in every market with these spaces. If the network
    has its `own` label, they must fit that market's items or this one's. Each rule is written as
    what breaks it, so that a NaN, which stands for an unknown entry, breaks none.
    """
    real = ~_is_padding(frames, slack)
    seen, longest = frames[real].T, scenario.max_duration

    def off_the_steps(values: Floats, steps: int) -> Any:
        return np.abs(values - np.rint(values * steps) / steps) > slack + _ROUNDING

    if not np.isfinite(np.nan_to_num(seen, posinf=np.inf)).all():
        return False
    if side is None:
        time, free = frames[:, :, AttackField.ROUNDS_LEFT], seen[AttackField.FREE_ITEMS]
        broken = [
            np.abs(seen) > 1 + slack,
            seen[AttackField.FREE_ITEMS : AttackField.TOP_PRICE] < -slack,
            off_the_steps(seen[[AttackField.VICTIM_CAN_WIN, AttackField.COVERED]], 1),
            off_the_steps(seen[AttackField.VICTIM_WAIT], longest),
        ]
    else:
        time, free = frames[:, :, SeatField.ROUNDS_LEFT], seen[SeatField.FREE_ITEMS]
        waits = seen[[SeatField.ROUNDS_HELD, SeatField.ROUNDS_UNTIL_FREE]]
        sale = seen[[SeatField.FREE_ITEMS, SeatField.ROUNDS_UNTIL_FREE]]
        broken = [
            (seen < -slack) | (seen > 1 + slack),
            seen[[SeatField.SHARE, SeatField.ROUNDS_LEFT]] <= -slack,
            originals is not None and ~np.isin(seen[SeatField.SHARE], originals),
            waits >= 1 + slack,
            (sale.min(axis=0) > slack) | (sale.max(axis=0) <= -slack),
            (seen[SeatField.VALUE] > slack) & (seen[SeatField.DURATION] <= -slack),
            off_the_steps(seen[SeatField.LEAKED], 1),
            off_the_steps(seen[[SeatField.DURATION, SeatField.LEAKED_DURATION]], longest),
            off_the_steps(waits, longest),
        ]
    if own:
        broken.append(all(off_the_steps(free, market.items).any() for market in (own, scenario)))
    # Time runs down from one frame to the next, except among copies of an episode's first.
    broken.append(real[:, :-1] & (time[:, 1:] >= time[:, :-1] + slack) & (time[:, 1:] < 1 - slack))
    return not any(np.any(rule) for rule in broken)


def _check_is_team(frames: Floats, scenario: Scenario) -> None:
    """Tell an unlabelled team from a bidder with one added input, by each row's share and place."""
    rivals = len(scenario.seats) - 1
    places = np.arange(len(frames)) % max(rivals, 1)
    shares = np.array([seat.share for seat in scenario.seats[1:]] or [0])
    wanted = np.c_[shares[places], places / max(rivals - 1, 1)]
    if (np.abs(frames[:, [SeatField.SHARE, -1]] - wanted) > 0.01).any():
        raise InputError(
            f"it has {fields_of(TEAM)} inputs, and its last ones are not those of a team of this "
            "market's rivals."
        )
