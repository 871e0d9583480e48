"""Resumes a run: fills in the options that it recorded, and checks that no input has changed."""

import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from pseudomarket_env.agents.loading.fingerprints import OF_PLAY, UNREPEATABLE
from pseudomarket_env.errors import InputError, printable, shown
from pseudomarket_env.importing import REFERENCE
from pseudomarket_env.mechanisms.catalog import DEFAULT, NamedMechanism, names_code, untrusted
from pseudomarket_env.scenarios.documents import read_document
from pseudomarket_env.scenarios.loading import MECHANISM_DIGESTS, RUN, SCENARIO
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.overrides import plain_key, with_plain_keys
from pseudomarket_env.training.results.files import as_json
from pseudomarket_env.training.runs.records import (
    FINGERPRINTS,
    REPORT,
    Folder,
    is_from_first_release,
    present_versions,
    read_run,
)

_TRAINING = {"algo", "hyperparameters", "steps", "method", "team"}
_POLICIES = {"victim", "victims", "attacker", "attackers"}
_LIMITS = {"episodes", "max_states", "planner_states", "learner_steps"}
_OTHERS = {"seed", "seeds", "grid", "markets", "seat", *_LIMITS}
_MEND = "Ask for the same, or give another folder"


def run_in(out: Folder | None) -> dict[str, Any]:
    """Return the folder's run.json, or an empty dict if no run has begun there."""
    return read_run(Path(out)) if out is not None and (Path(out) / RUN).is_file() else {}


def first_release_run(out: Folder | None, command: str) -> dict[str, Any]:
    """Return the folder's run.json if release 0.1 began that command there, or an empty dict."""
    run = run_in(out)
    return run if run.get("command") == command and is_from_first_release(run) else {}


def with_old_defaults(command: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return a function's arguments, with the training defaults that its run began with."""
    run = first_release_run(arguments["out"], command)
    return _filled_in(arguments, run, _TRAINING & arguments.keys())


def with_remembered(
    folder: Path, command: str, takes: Collection[str], arguments: dict[str, Any]
) -> dict[str, Any]:
    """Return a command line's arguments, with those that it left out taken from the run.

    Code is imported only if the user names it again, since the folder may be someone else's.
    """
    run = read_run(folder)
    if run.get("command") != command:
        raise InputError(
            f"resume: {folder} holds a run of {shown(run.get('command'))}, not of {command}."
        )
    for key in sorted(_POLICIES & run.keys() & set(takes) - arguments.keys()):
        names = run[key] if isinstance(run[key], list) else [run[key]]
        if code := [each for each in names if REFERENCE.fullmatch(str(each))]:
            which = "it" if len(names) == 1 else f"all its {key}"
            raise InputError(
                f"resume: the run in {folder} has {key} {shown(code[0])}, which is code. Name "
                f"{which} again with --{key.removesuffix('s')}; nothing was changed."
            )
    given = run.get("given")
    run |= {
        "scenario": given if isinstance(given, dict) else folder / SCENARIO,
        "seat": run.get("seat", given.get("first_agent") if isinstance(given, dict) else None),
        "command": run.get("run"),  # a sweep's own option of that name
        "deterministic": run.get("deterministic") or None,  # False means it was not given
    }
    keys = {"scenario", "command", "deterministic", *_TRAINING, *_POLICIES, *_OTHERS}
    filled = _filled_in(arguments, run, keys & set(takes))
    if not arguments.get("trust"):
        _refuse_mechanisms(
            {key: filled[key] for key in filled.keys() - arguments.keys()}, arguments
        )
    return filled


def _refuse_mechanisms(remembered: dict[str, Any], arguments: dict[str, Any]) -> None:
    """Refuse a recorded scenario or grid that names a mechanism's code.

    They are passed on as dicts, and `load_scenario` trusts a dict as if the user had written it.
    """
    if any(plain_key(key) == "mechanism" for key in arguments.get("overrides", ())):
        remembered.pop("scenario", None)
    for part in map(with_plain_keys, (remembered.get("scenario"), remembered.get("grid"))):
        named = part.get("mechanism") if isinstance(part, dict) else None
        for name in filter(names_code, named if isinstance(named, list) else [named]):
            raise untrusted(name)


def mechanism_digests(values: Iterable[object]) -> dict[str, dict[str, str]]:
    """Return what run.json records of the user's own mechanisms among `values`, if any."""
    own = (each for each in values if isinstance(each, NamedMechanism) and not each.is_built_in)
    digests = {str(each): each.snapshot.digest for each in own}
    return {MECHANISM_DIGESTS: digests} if digests else {}


def _filled_in(arguments: dict[str, Any], run: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    """Take each of `keys` that `arguments` lacks from `run`. Hyperparameters are merged."""
    own = {key: run[key] for key in keys if run.get(key) is not None}
    filled = arguments | {key: value for key, value in own.items() if arguments.get(key) is None}
    if isinstance(own.get("hyperparameters"), dict):
        filled["hyperparameters"] = {**own["hyperparameters"], **filled["hyperparameters"]}
    return filled


def check_same(folder: Path, run: dict[str, Any], scenario: Scenario | None) -> None:
    """Raise `InputError` unless the folder holds the run that is asked for now."""
    options = {
        key: value for key, value in run.items() if key not in (FINGERPRINTS, MECHANISM_DIGESTS)
    }
    pairs = [(read_run(folder), options)]
    if scenario:
        usual = {"mechanism": DEFAULT}  # A scenario leaves this key out.
        now = json.loads(as_json(scenario.resolved()))
        pairs.append((usual | read_document(folder / SCENARIO), usual | now))
        # In a replay, `persistence` is estimated from the log, and earlier releases estimated it
        # slightly differently. So it is not compared.
        for data in pairs[1] if scenario.replay else ():
            data["bidders"] = [each | {"persistence": None} for each in data.get("bidders", ())]
    for stored, wanted in pairs:
        for key, value in wanted.items():
            if (was := stored.get(key)) != value:
                if isinstance(was, dict) and isinstance(value, dict) and was.keys() == value.keys():
                    inner = next(name for name in value if value[name] != was[name])
                    key, was, value = f"{key}.{inner}", was[inner], value[inner]
                raise InputError(
                    f"resume: the run in {folder} has {key} {shown(was)}, not {shown(value)}. "
                    f"{_MEND}; nothing was changed."
                )
    for name, digest in run.get(MECHANISM_DIGESTS, {}).items():
        if digest != pairs[0][0].get(MECHANISM_DIGESTS, {}).get(name):
            raise InputError(
                f"resume: the mechanism {shown(name)} has changed since the run in {folder} began, "
                f"or Python's version has. {_MEND}; nothing was changed."
            )
    if FINGERPRINTS in run:
        check_same_policies(folder, run[FINGERPRINTS])


def check_same_policies(
    folder: Path, fingerprints: Mapping[str, str | None], mend: str = _MEND
) -> None:
    """Raise `InputError` if a policy's fingerprint differs from the one that the run recorded.

    A policy that needs no fingerprint, such as a built-in one, has None. Two fingerprints cannot
    always be compared. An unfinished training then goes on, since its report is still to be
    measured on the policy as it is now. A run that holds figures already is refused.
    """
    run = read_run(folder)
    recorded, same_versions = run.get(FINGERPRINTS, {}), run.get("versions") == present_versions()
    # Release 0.3 hashed an object's code, and the play of one may differ under other versions.
    incomparable = (UNREPEATABLE, "object:", *([] if same_versions else [OF_PLAY]))
    for name, now in fingerprints.items():
        was = recorded.get(name)
        if was == now != UNREPEATABLE:
            continue
        fault = "has changed since"
        if name not in recorded or str(was).startswith(incomparable):
            if not (folder / REPORT).exists() and not (folder / "cells").exists():
                continue
            fault = "cannot be compared with the one with which"
        raise InputError(
            f"resume: the policy '{printable(name)}' {fault} the run in {folder} began. "
            f"{mend}; nothing was changed."
        )
