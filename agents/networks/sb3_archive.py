"""Rebuilds the policy in a stable-baselines3 .zip from its tensors and plain-text fields.

The library's own `load` unpickles the policy's class, options and spaces, which can run any code.
But beside each pickle, the file has a printed description of the object. For the libraries' usual
policies that is enough to rebuild them. Anything else is unpickled only if the user passes `trust`.
"""

import base64
import importlib
import io
import json
import math
import pickletools
import re
import zipfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.ars.policies import ARSPolicy
from stable_baselines3.common.save_util import json_to_data
from stable_baselines3.common.torch_layers import CombinedExtractor, FlattenExtractor
from stable_baselines3.common.utils import ConstantSchedule
from torch.overrides import TorchFunctionMode

from pseudomarket_env.agents.networks.actors import Weights
from pseudomarket_env.agents.networks.inputs import WHOLE, as_parts
from pseudomarket_env.agents.networks.torch_generators import DrawingFrom
from pseudomarket_env.envs.space_labels import LABEL
from pseudomarket_env.envs.wrappers import MASK
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.global_generators import borrowed_globals

MAX_MEMBER_BYTES = 256 * 2**20
TRUST = (
    "Unpickling can run any code in a file. If you trust it, pass --trust (in Python, trust=True)."
)

# A file's plain text names only the module of the policy's class. For each module whose policies
# can be rebuilt, these are its classes for Box and for Dict observations.
_CLASSES = {
    "stable_baselines3.common.policies": ("ActorCriticPolicy", "MultiInputActorCriticPolicy"),
    "stable_baselines3.dqn.policies": ("MlpPolicy", "MultiInputPolicy"),
    "stable_baselines3.sac.policies": ("MlpPolicy", "MultiInputPolicy"),
    "stable_baselines3.td3.policies": ("MlpPolicy", "MultiInputPolicy"),
    "sb3_contrib.qrdqn.policies": ("MlpPolicy", "MultiInputPolicy"),
    "sb3_contrib.tqc.policies": ("MlpPolicy", "MultiInputPolicy"),
    "sb3_contrib.common.maskable.policies": (
        "MaskableActorCriticPolicy",
        "MaskableMultiInputActorCriticPolicy",
    ),
    "sb3_contrib.common.recurrent.policies": (
        "RecurrentActorCriticPolicy",
        "RecurrentMultiInputActorCriticPolicy",
    ),
}
_ACTIVATIONS = "CELU ELU GELU Hardtanh LeakyReLU Mish ReLU ReLU6 SELU SiLU Sigmoid Softplus Tanh"
_PLAIN_CLASSES = {
    str(kind): kind
    for kind in [
        *(getattr(torch.nn, name) for name in _ACTIVATIONS.split()),
        FlattenExtractor,
        CombinedExtractor,
    ]
}
_BOX = re.compile(r"'([^']*)': Box\((\S+), (\S+), \(([\d, ]+)\), (\w+)\)")


class Archive(NamedTuple):
    """A policy, and what its file shows of its training."""

    policy: Any
    exploration: float
    noisy: bool
    """Whether noise was added to its actions in training."""
    last_inputs: Any
    """The last batch of inputs that the network was given in training, or None."""
    last_originals: Any
    """The flattened entries of a batch from before `VecNormalize` scaled it, or None.

    An on-policy learner stores these only if it was trained under that wrapper.
    """


class _NeedsPickleError(Exception):
    """The archive is whole, but only its pickled fields say how to rebuild the policy."""


def read_archive(path: Path, trust: bool) -> Archive:
    """Read the policy that stable-baselines3 or sb3-contrib saved at `path`.

    Unlike the library's `load`, this leaves the global random generators as they are.

    Raises:
        InputError: If the file is missing or damaged, its weights are not finite, or it must be
            unpickled and `trust` is false.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            text, raw = (_member(archive, name) for name in ("data", "policy.pth"))
        data = json.loads(text)
        weights = torch.load(io.BytesIO(raw), map_location="cpu", weights_only=True)
        # With a stride of 0, a tensor of a few bytes can claim a huge shape, and the next check
        # would then allocate that much.
        if any(each.nbytes > len(raw) for each in weights.values()):
            raise ValueError
        if not all(torch.isfinite(tensor).all() for tensor in weights.values()):
            raise InputError("its weights hold NaN or infinity. Its training has diverged.")
        try:
            policy = _build(_plain_fields(data, weights), data, weights)
        except _NeedsPickleError as reason:
            if not trust:
                raise InputError(
                    f"this policy has {reason}, so it must be unpickled. {TRUST}"
                ) from None
            policy = _unpickled(data, weights)
        if not 0 <= (exploration := float(data.get("exploration_rate", 0))) <= 1:
            raise ValueError
        space, kept = policy.observation_space, (("_last_obs", True), ("_last_original_obs", False))
        last = (_batch(data.get(key), space, shaped) for key, shaped in kept)
        return Archive(policy, exploration, data.get("action_noise") is not None, *last)
    except InputError:
        raise
    except Exception:  # The readers of zip, JSON and tensors raise errors of many kinds.
        raise InputError(
            "missing, damaged, or not saved by stable-baselines3 with model.save. Copy or save it "
            "again."
        ) from None


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Return the bytes of one file in the archive, unless it would unpack to too many."""
    if archive.getinfo(name).file_size > MAX_MEMBER_BYTES:
        raise InputError(f"its {name} is over the limit of {MAX_MEMBER_BYTES // 2**20} MiB.")
    return archive.read(name)


def _no_optimizer(*arguments: Any, **options: Any) -> None:
    """Stand in for an optimiser. A frozen policy needs none, and torch's take a second to load."""


class _WithinTheFile(TorchFunctionMode):
    """A context that stops a network from being built far larger than the file's weights.

    The layer sizes in a damaged file must not decide how much memory is allocated.
    """

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        self._left = 2 * sum(each.numel() for each in weights.values())

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in (torch.empty, torch.zeros, torch.ones):
            shape = args[0] if args and isinstance(args[0], tuple | list) else args
            self._left -= max(1, math.prod(map(int, shape)))
            if self._left < 0:
                raise ValueError
        return func(*args, **(kwargs or {}))


def _build(fields: dict[str, Any], data: dict[str, Any], weights: Weights) -> Any:
    """Construct the policy from its class, options and spaces in `fields`, and load `weights`."""
    options = dict(fields["policy_kwargs"]) | ({"use_sde": True} if data.get("use_sde") else {})
    kind, both = fields["policy_class"], (fields["observation_space"], fields["action_space"])
    if kind.__module__ in _CLASSES:
        options["optimizer_class"] = _no_optimizer
    schedule = [] if issubclass(kind, ARSPolicy) else [ConstantSchedule(0.0)]
    # Constructing a network draws its initial weights. Both branches below keep that from advancing
    # the user's global generators.
    make = partial(kind, *both, *schedule, **options)
    if kind.__module__ in _CLASSES:
        with _WithinTheFile(weights), DrawingFrom(torch.Generator()):
            policy = make()
    else:
        with borrowed_globals():
            policy = make()
    policy.load_state_dict(weights)
    return policy


def _unpickled(data: dict[str, Any], weights: Weights) -> Any:
    """Build the policy from its pickled fields, which may run any code in the file."""
    wanted = ("policy_class", "policy_kwargs", "observation_space", "action_space")
    try:
        return _build(json_to_data(json.dumps({key: data[key] for key in wanted})), data, weights)
    except Exception as error:
        raise InputError(
            f"unpickling failed with {type(error).__name__}: {error}. Load it where its classes "
            "can be imported, and give the model itself."
        ) from None


def _plain_fields(data: dict[str, Any], weights: Weights) -> dict[str, Any]:
    """Return the policy's class, options and spaces from the file's plain text alone.

    Raises:
        _NeedsPickleError: If one of them is not among those that can be rebuilt safely.
    """
    if (module := data["policy_class"]["__module__"]) not in _CLASSES:
        raise _NeedsPickleError(f"a class from {shown(module)}")
    observations = _space(data["observation_space"])
    name = _CLASSES[module][isinstance(observations, spaces.Dict)]
    options = {}
    for key, value in data["policy_kwargs"].items():
        if key.startswith((":", "optimizer_")):
            continue
        if isinstance(value, str) and value not in _PLAIN_CLASSES:
            raise _NeedsPickleError(f"the {key} {shown(value)}")
        options[key] = _PLAIN_CLASSES[value] if isinstance(value, str) else value
    return {
        "policy_class": getattr(importlib.import_module(module), name),
        "policy_kwargs": options,
        "observation_space": observations,
        "action_space": _space(data["action_space"]),
    }


def _space(fields: dict[str, Any]) -> spaces.Space[Any]:
    """Rebuild a space with its label."""
    space = _bare_space(fields)
    if LABEL in fields:
        setattr(space, LABEL, fields[LABEL])
    return space


def _bare_space(fields: dict[str, Any]) -> spaces.Space[Any]:
    """Rebuild a Discrete, a Box or a Dict of Boxes from its printed attributes."""
    kind = fields[":type:"].removesuffix("'>").rpartition(".")[2]
    if kind == "Discrete":
        return spaces.Discrete(int(fields["n"]), start=int(fields.get("start", 0)))
    if kind == "Box":
        low, high = (re.sub(r"[][]|\.\.\.", " ", fields[end]).split() for end in ("low", "high"))
        return _box(low, high, fields["_shape"], fields["dtype"])
    if kind == "Dict" and len(boxes := _BOX.findall(fields["spaces"])) == fields["spaces"].count(
        "':"
    ):
        return spaces.Dict(
            {
                key: _box([low], [high], re.findall(r"\d+", shape), dtype)
                for key, low, high, shape, dtype in boxes
            }
        )
    raise _NeedsPickleError(f"a space of the kind {shown(kind)}")


def _box(lows: list[str], highs: list[str], sizes: list[Any], dtype: str) -> spaces.Box:
    """Rebuild a Box from its printed bounds.

    NumPy prints only the ends of a long array, so the printed numbers are repeated to fill the
    shape.
    """
    if math.prod(shape := tuple(map(int, sizes))) > 2**20:
        raise ValueError
    low, high = (np.resize(np.array(end, float), shape).astype(dtype) for end in (lows, highs))
    return spaces.Box(low, high, dtype=low.dtype.type)


def _batch(field: dict[str, Any] | None, space: spaces.Space[Any], shaped: bool) -> Any:
    """Return the float32 observations in a pickled field, or None if they cannot be found.

    The pickle is only scanned for the arrays' raw bytes, and is never run. With `shaped`, each
    array is by (row, the axes of `space`). Otherwise it is flat.
    """
    if not field:
        return None
    operations = pickletools.genops(base64.b64decode(field[":serialized:"]))
    buffers = [
        value
        for _, value, _ in operations
        if isinstance(value, bytes | bytearray) and len(value) > 1
    ]
    boxes = as_parts(space)
    keys = [key for key in field if key in boxes] or [WHOLE]
    if len(buffers) != len(keys):
        return None
    found = {}
    for key, buffer in zip(keys, buffers, strict=True):
        if key != MASK and boxes[key].dtype == np.float32:
            found[key] = np.frombuffer(buffer, np.float32).reshape(
                -1, *boxes[key].shape if shaped else ()
            )
    return found or None
