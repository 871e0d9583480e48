"""Rebuilds the network in a stable-baselines3 .zip from its tensors and plain-text fields.

Nothing here unpickles objects, so opening someone else's file runs none of their code.
"""

import io
import json
import pickle
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces

from pseudomarket_env.agents.networks.actors import (
    Actor,
    DiscreteActor,
    GaussianActor,
    Layers,
    Perceptron,
    Weights,
    action_layers,
)
from pseudomarket_env.errors import InputError, shown

MAX_MEMBER_BYTES = 256 * 2**20

_FAMILIES = {
    "stable_baselines3.common.policies": "actor-critic",
    "sb3_contrib.common.maskable.policies": "maskable",
    "stable_baselines3.dqn.policies": "dqn",
    "stable_baselines3.sac.policies": "sac",
}
_ACTIVATIONS = "CELU ELU GELU Hardtanh LeakyReLU Mish ReLU ReLU6 SELU SiLU Sigmoid Softplus Tanh"
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
    pickle.PickleError,
    zipfile.BadZipFile,
    zlib.error,
)


class SavedNetwork(NamedTuple):
    """A network, and the spaces that it was made for. `action_space` is None if it is neither."""

    actor: Actor
    observation_shape: tuple[int, ...] | None
    action_space: spaces.Space[Any] | None


class CustomPolicyError(InputError):
    """The archive is whole, but only its pickled fields say how to rebuild the network."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"this policy has {what}, so it can be loaded only by unpickling, which can run any "
            "code in the file. If you trust it, pass --trust (in Python, trust=True)."
        )


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            "missing, damaged, or not saved by stable-baselines3. Copy or save it again."
        ) from None


def read_archive(path: Path, deterministic: bool) -> SavedNetwork:
    """The policy that PPO, MaskablePPO, A2C, DQN or SAC saved at `path`."""
    with _reading(), zipfile.ZipFile(path) as archive:
        data = json.loads(_member(archive, "data"))
        family = _family(data)
        raw = io.BytesIO(_member(archive, "policy.pth"))
        weights = torch.load(raw, map_location="cpu", weights_only=True)
        if not all(torch.isfinite(tensor).all() for tensor in weights.values()):
            raise InputError("its weights hold NaN or infinity. Its training has diverged.")
        shape = data["observation_space"].get("_shape")
        space = _action_space(data["action_space"])
        actor = _actor(family, data, weights, isinstance(space, spaces.Box), deterministic)
        if shape and len(shape) == 1 and shape[0] < 2**16 and space is not None:
            outputs = actor.layers(torch.zeros(1, shape[0])).shape[1]
            if outputs != (space.n if isinstance(space, spaces.Discrete) else 2 * space.shape[0]):
                raise ValueError
    if data.get("_last_original_obs") and family in ("actor-critic", "maskable"):
        warnings.warn(
            f"{path} was trained under VecNormalize, whose statistics are not in the file. If they "
            "scaled its observations, it will not play here as it did in training.",
            stacklevel=2,
        )
    return SavedNetwork(actor, tuple(shape) if shape else None, space)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > MAX_MEMBER_BYTES:
        raise InputError(f"its {name} is over the limit of {MAX_MEMBER_BYTES // 2**20} MiB.")
    return archive.read(name)


def _family(data: dict[str, Any]) -> str:
    module, options = data["policy_class"]["__module__"], data["policy_kwargs"]
    if module not in _FAMILIES:
        raise CustomPolicyError(f"a class from {shown(module)}")
    if "FlattenExtractor" not in options.get("features_extractor_class", "FlattenExtractor"):
        raise CustomPolicyError("its own features extractor")
    if data.get("use_sde"):
        raise CustomPolicyError("state-dependent exploration")
    return _FAMILIES[module]


def _action_space(fields: dict[str, Any]) -> spaces.Discrete[Any] | spaces.Box | None:
    if fields[":type:"].endswith(".Discrete'>") and int(fields.get("start", 0)) == 0:
        return spaces.Discrete(int(fields["n"]))
    if fields[":type:"].endswith(".Box'>") and len(fields["_shape"]) == 1:
        low, high = (np.float32(fields[end].strip("[]").split()) for end in ("low", "high"))
        return spaces.Box(low, high)
    return None


def _activation(family: str, options: dict[str, Any]) -> Layers:
    if "activation_fn" not in options:
        return torch.relu_ if family in ("dqn", "sac") else torch.tanh_
    found = re.fullmatch(r"<class 'torch\.nn\.modules\.\w+\.(\w+)'>", options["activation_fn"])
    if not found or found[1] not in _ACTIVATIONS.split():
        raise CustomPolicyError(f"the activation {shown(options['activation_fn'])}")
    activation: Layers = getattr(torch.nn, found[1])()
    return activation


def _actor(
    family: str, data: dict[str, Any], weights: Weights, continuous: bool, deterministic: bool
) -> Actor:
    activation = _activation(family, data["policy_kwargs"])
    if family == "sac":
        both = Perceptron(weights, "actor.latent_pi.", ["actor.mu", "actor.log_std"], activation)
        return GaussianActor(both, True, deterministic)
    layers = action_layers(weights, activation)
    if continuous:
        return GaussianActor(_FixedDeviation(layers, weights["log_std"]), False, deterministic)
    if family == "dqn":
        exploration = 0.0 if deterministic else float(data["exploration_rate"])
        if not 0 <= exploration <= 1:
            raise ValueError
        return DiscreteActor(layers, greedy=True, exploration=exploration)
    return DiscreteActor(layers, masked=family == "maskable", greedy=deterministic)


@dataclass(frozen=True)
class _FixedDeviation:
    means: Layers
    logs: torch.Tensor

    def __call__(self, signal: torch.Tensor) -> torch.Tensor:
        return torch.cat([self.means(signal), self.logs.expand(len(signal), -1)], dim=1)
