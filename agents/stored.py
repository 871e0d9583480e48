"""A learned attacker in a run folder: SB3's policy.zip, and policy.json to say what it is for.

Nothing here unpickles objects, so opening someone else's run runs none of their code.
"""

import io
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from pseudomarket_env.agents.network import LearnedAttacker
from pseudomarket_env.attack_game import attack_actions
from pseudomarket_env.attack_observations import ATTACK_OBSERVATION_NAMES
from pseudomarket_env.documents import read_document
from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.scenario import Scenario

POLICY_FORMAT = 1
ARCHIVE, DESCRIPTION = "policy.zip", "policy.json"
MAX_WEIGHT_BYTES = 256 * 2**20


def describe_attacker(scenario: Scenario) -> dict[str, Any]:
    """The content of policy.json for an attacker trained on `scenario`."""
    actions = attack_actions(scenario)
    return {
        "format": POLICY_FORMAT,
        "role": "attacker",
        "observation_names": list(ATTACK_OBSERVATION_NAMES),
        "prices": actions.prices.tolist(),
        "durations": actions.durations.tolist(),
    }


def load_attacker(folder: Path, scenario: Scenario) -> LearnedAttacker:
    """The attacker saved in `folder`, if `scenario` offers the actions that it was trained with."""
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder}: holds no {DESCRIPTION}. Give the folder of a finished attack.")
    description = read_document(folder / DESCRIPTION)
    if description.get("format") != POLICY_FORMAT:
        raise InputError(
            f"{folder / DESCRIPTION}: format {shown(description.get('format'))} is unknown to this "
            "release. Upgrade pseudomarket-env."
        )
    if any(description.get(key) != value for key, value in describe_attacker(scenario).items()):
        raise InputError(
            f"{folder}: this attacker was made for other spaces. Use a scenario with the same "
            "reserve, max_price, price_step and max_duration as its scenario.json."
        )
    try:
        weights = _read_weights(folder / ARCHIVE)
        attacker = LearnedAttacker(weights, scenario, description.get("masked") is True)
        scores = attacker.network(np.zeros((1, len(ATTACK_OBSERVATION_NAMES)), dtype=np.float32))
        whole = scores.shape == (1, len(attacker.actions.prices)) and np.isfinite(scores).all()
    except (OSError, LookupError, RuntimeError, ValueError, zipfile.BadZipFile, pickle.PickleError):
        whole = False
    if not whole:
        raise InputError(f"{folder / ARCHIVE}: missing or damaged. Copy it again, or train anew.")
    return attacker


def _read_weights(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive, archive.open("policy.pth") as member:
        raw = member.read(MAX_WEIGHT_BYTES)
    return torch.load(io.BytesIO(raw), map_location="cpu", weights_only=True)
