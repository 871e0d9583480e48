"""Writes and reads the .npz files of solved and planned policies.

Reading a file unpickles nothing. It checks the arrays' types, shapes and ranges, and raises
`InputError` if the file is damaged or does not fit the scenario.
"""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.agents.solvers.defence.mixed_policy import MixedBidder
from pseudomarket_env.agents.solvers.defence.planned_policy import Plan, PlannedBidder
from pseudomarket_env.agents.solvers.defence.table_policy import (
    MAX_ENTRIES,
    SolvedBidder,
    table_shape,
)
from pseudomarket_env.agents.solvers.state_space import StateSpace
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import DiscreteActions
from pseudomarket_env.scenarios.model import Scenario

DAMAGED = "missing or damaged. Copy it again, or make it anew."

_MOST_LEVELS = 2**22
_LISTS = ("levels", "rivals_levels", "actions")


def solved_file(policy: SolvedBidder | MixedBidder) -> bytes:
    """Return the bytes of the .npz file for a solved policy."""
    if isinstance(policy, MixedBidder):
        return _packed(**{name: getattr(policy, name) for name in (*_LISTS, "weights")})
    return _packed(weights=policy.weights, durations=policy.durations)


def planned_file(policy: PlannedBidder) -> bytes:
    """Return the bytes of the .npz file for a planned policy."""
    return _packed(**policy.plan._asdict())


def _packed(**arrays: Any) -> bytes:
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def read_solved(content: bytes, scenario: Scenario) -> SolvedBidder:
    """Read a policy that was solved for the first-price auction."""
    with _opened(content) as archive:
        game = StateSpace(scenario)
        weights, durations = (
            _read_array(archive, name, np.uint16, table_shape(game))
            for name in ("weights", "durations")
        )
        if durations.max() > scenario.max_duration or not weights.any(axis=-1).all():
            raise ValueError
    return SolvedBidder(game, weights, durations)


def read_mixes(content: bytes, scenario: Scenario) -> MixedBidder:
    """Read a policy that was solved for a mechanism other than the first-price auction."""
    with _opened(content) as archive:
        own, others, actions = (_read_array(archive, name, np.int64, None) for name in _LISTS)
        kinds = len(DemandKinds(scenario, 0))
        shape = (scenario.rounds, len(own) * len(others), kinds, len(actions))
        weights = _read_array(archive, "weights", np.uint16, shape)
        known = actions[0] == 0 and actions[-1] < len(DiscreteActions(scenario))
        if not (known and all(map(_rises, (own, others, actions))) and weights.any(axis=-1).all()):
            raise ValueError
    return MixedBidder(scenario, own, others, actions, weights)


def read_planned(content: bytes, scenario: Scenario) -> PlannedBidder:
    """Read a planned policy."""
    with _opened(content) as archive:
        game = StateSpace(scenario)
        levels = [_read_array(archive, name, np.int64, None) for name in Plan._fields[:3]]
        shape = (*map(len, levels), len(game.kinds), len(game.rules.prices) + 1)
        weights = _read_array(archive, "weights", np.uint16, shape)
        if not (all(map(_rises, levels)) and weights.any(axis=-1).all()):
            raise ValueError
    return PlannedBidder(game, Plan(levels[0], levels[1], levels[2], weights))


def _rises(numbers: Any) -> bool:
    """Return whether the numbers are not negative, and strictly increasing."""
    return bool(numbers[0] >= 0 and (numbers[1:] > numbers[:-1]).all())


@contextmanager
def _opened(content: bytes) -> Iterator[zipfile.ZipFile]:
    """Open the file, and report any error inside the block as a damaged file."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            yield archive
    except Exception:  # The readers of zip and npy raise errors of many kinds on damaged bytes.
        raise InputError(DAMAGED) from None


def _read_array(
    archive: zipfile.ZipFile, name: str, dtype: type, shape: tuple[int, ...] | None
) -> Any:
    """Read an array of exactly this type and shape, or with no `shape` one with a single axis.

    The header is checked before the data is read, since a damaged header could ask for any amount
    of memory.
    """
    with archive.open(f"{name}.npy") as file:
        np.lib.format.read_magic(file)
        header = np.lib.format.read_array_header_1_0(file)
        shape = shape or (min(header[0][0], _MOST_LEVELS),)
        if header != (shape, False, np.dtype(dtype)) or math.prod(shape) > MAX_ENTRIES:
            raise ValueError
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
