"""Finds and reads the `VecNormalize` statistics that belong to a .zip."""

import pickle
import re
from pathlib import Path
from typing import Any

USUAL_NAMES = ("vecnormalize.pkl", "vec_normalize.pkl")
"""The names in stable-baselines3's manual. Such a file may be that of any model in its folder."""


def statistics_name(archive: Path) -> Path:
    """Return the path at which statistics belong to this .zip and to no other."""
    return archive.with_name(f"{archive.stem}_vecnormalize.pkl")


def find_statistics(archive: Path) -> Path | None:
    """Return the file of statistics for a .zip, or None if there is none.

    The first choice is `statistics_name`. Then come the places where `CheckpointCallback` and RL
    Zoo save them, and last the two names that are usual in stable-baselines3's manual.
    """
    folder, candidates = archive.parent, [statistics_name(archive)]
    if checkpoint := re.fullmatch(r"(.*)_(\d+_steps)", archive.stem):
        candidates.append(folder / f"{checkpoint[1]}_vecnormalize_{checkpoint[2]}.pkl")
    if zoo := zoo_settings(folder):
        candidates.append(zoo / "vecnormalize.pkl")
    candidates += [folder / name for name in USUAL_NAMES]
    return next((path for path in candidates if path.is_file()), None)


def zoo_settings(folder: Path) -> Path | None:
    """Return the subfolder with the settings if `folder` is an RL Zoo run, or else None.

    The run NAME_1 keeps its model in NAME.zip, and its settings in the subfolder NAME.
    """
    found = [
        file.parent for file in folder.glob("*/config.yml") if file.with_name("args.yml").exists()
    ]
    return found[0] if len(found) == 1 else None


def read_statistics(path: Path) -> Any:
    """Unpickle a `VecNormalize`, or return None if the file holds none.

    That can run any code, so the caller must have checked trust.
    """
    try:
        wrapper = pickle.loads(path.read_bytes())
        return wrapper if isinstance(wrapper.norm_obs, bool) else None
    except Exception:
        return None
