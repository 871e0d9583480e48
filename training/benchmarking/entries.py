"""Finds the policy that a user's entry in the benchmark stands for in each market."""

import os
import warnings
from pathlib import Path

from pseudomarket_env.agents.loading.catalog import (
    BUILT_IN,
    PolicySource,
    built_in_name,
    existing_path,
)
from pseudomarket_env.agents.loading.pretrained import PRETRAINED, SHIPPED, market_name
from pseudomarket_env.agents.loading.run_folders import ATTACKER_ROLES, DESCRIPTION
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.documents import read_document
from pseudomarket_env.scenarios.loading import SCENARIO, load_scenario


def entry_for(side: str, source: PolicySource, market: str) -> PolicySource:
    """Return the policy to play in one market, for the `side` "victim" or "attacker".

    If `source` is a folder of runs, that is the run which is named after the market, or else the
    only one there that made a policy for this side in this market. "pretrained" always means the
    shipped policy. Any other source is returned as it is.
    """
    if built_in_name(source) == PRETRAINED:
        if own := existing_path(str(source)):
            warnings.warn(f"{source} is the shipped policy here. Yours is ./{own}.", stacklevel=1)
        return SHIPPED
    if not isinstance(source, str | os.PathLike) or built_in_name(source) in BUILT_IN:
        return source
    folder = existing_path(os.fspath(source))
    if not (folder and folder.is_dir()) or (folder / DESCRIPTION).is_file():
        return source
    if named := existing_path(str(folder / market)):
        if named.is_dir() and _market_of(named) not in (None, market):
            raise InputError(f"{named} holds a run in {_market_of(named)}, not in {market}.")
        return named
    runs = [file.parent for file in sorted(folder.glob(f"*/{DESCRIPTION}"))]
    found = [run for run in runs if _market_of(run) == market and _side_of(run) == side]
    if len(found) > 1:
        raise InputError(
            f"{folder} has {len(found)} runs in {market}, such as {found[0].name} and "
            f"{found[1].name}. Rename the folder of the one to score as {market}."
        )
    if not found:
        raise InputError(
            f"{folder} has no {market}.zip, and no run whose policy is for the {side} in {market}."
        )
    return found[0]


def _side_of(run: Path) -> str:
    role = read_document(run / DESCRIPTION).get("role")
    return "attacker" if role in ATTACKER_ROLES else "victim"


def _market_of(run: Path) -> str | None:
    try:
        return market_name(load_scenario(run / SCENARIO))
    except InputError:
        return None
