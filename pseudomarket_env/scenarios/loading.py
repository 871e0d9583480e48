"""Loads a preset, a file or a dict as a validated `Scenario`."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pseudomarket_env.errors import InputError, about, shown, suggestion
from pseudomarket_env.importing import seen_from
from pseudomarket_env.mechanisms.catalog import (
    NamedMechanism,
    find_mechanism,
    names_code,
    untrusted,
)
from pseudomarket_env.scenarios.documents import read_document
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.overrides import plain_key, with_overrides, with_plain_keys
from pseudomarket_env.scenarios.seating import with_first
from pseudomarket_env.scenarios.suite import PRESETS, SUITE, market_keys
from pseudomarket_env.scenarios.validation_messages import validation_message

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario

RUN, SCENARIO = "run.json", "scenario.json"
MECHANISM_DIGESTS = "mechanism_hashes"
"""The key in a run's run.json for the digests of the user's own mechanisms, by name."""


def load_scenario(scenario: ScenarioSource = "telescope", /, **overrides: Any) -> Scenario:
    """Load and validate a scenario, with any of its keys changed.

    docs/reference/scenarios.md describes the keys, the presets and the file formats.

    Args:
        scenario: The name of a preset in `SUITE`, the path of a TOML or JSON file, a dict with the
            same keys, or a `Scenario`. It must be given by position.
        **overrides: New values for the scenario's keys, such as `reserve=1.5`. A dotted key reaches
            into a list by position or by name, as in `**{"bidders.0.share": 0.2}`. A default that
            depends on a changed key follows it. Two more keywords are accepted:

            - `seat` makes another bidder the victim, by moving her to the first seat after the
              other overrides have been applied. Give her number from 0, her agent such as
              "bidder_2", or her name. Every agent keeps its name.
            - `trust=True` allows a file to name a mechanism of your own, which runs that
              mechanism's code. A dict or an override may name one without it.

    Returns:
        The validated scenario. The one that was given is never modified.

    Raises:
        InputError: If there is no such preset or file, the file cannot be parsed, a key is unknown
            or has a bad value, a file names code without `trust=True`, or a stored run's mechanism
            has been edited since. The message names the source and the key.

    Example:
        >>> from pseudomarket_env import load_scenario
        >>> scenario = load_scenario("telescope", reserve=3, **{"bidders.0.share": "1/4"})
        >>> scenario.bidders[0].share, scenario.max_price  # max_price follows the reserve
        (0.25, 6.0)
        >>> load_scenario("telescope", seat="rival 2").agents
        ('bidder_2', 'bidder_0', 'bidder_1', 'bidder_3')
    """
    if (seat := overrides.pop("seat", None)) is not None:
        return with_first(load_scenario(scenario, **overrides), seat)
    trust = overrides.pop("trust", False)
    if not isinstance(trust, bool):
        raise InputError(f"trust must be True or False, not {shown(trust)}.")
    if isinstance(scenario, Scenario) and scenario.mechanism.is_loaded and not overrides:
        return scenario
    data, origin = _read(scenario), source_name(scenario)
    with about(origin):
        data = with_plain_keys(data)
        if not isinstance(scenario, Mapping):
            data = _with_trusted_code(data, scenario, overrides, trust)
        data = with_overrides(data, overrides)
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        changed = f" (after setting {', '.join(overrides)})" if overrides else ""
        raise InputError(f"{origin}{changed}: {validation_message(error, Scenario)}") from None


def as_scenario(source: ScenarioSource) -> Scenario:
    """Load a name, a file or a dict, and return a `Scenario` as it is.

    Unlike `load_scenario`, this takes a stored result's scenario whose mechanism was never loaded.
    """
    return source if isinstance(source, Scenario) else load_scenario(source)


def losing_ties(scenario: Scenario) -> Scenario:
    """Return the market in which a victim is judged. Another written tie rule is refused."""
    if "ties" in scenario.model_fields_set and scenario.ties != "against_first":
        raise InputError(
            f"ties: a victim is judged as if she lost every tie, so {scenario.ties!r} cannot be "
            "applied. Leave this key out, or set ties=against_first."
        )
    return load_scenario(scenario, ties="against_first")


def _with_trusted_code(
    data: Any, source: ScenarioSource, overrides: Mapping[str, Any], trust: bool
) -> Any:
    """Refuse a mechanism's code that a file or a stored report names, unless it is trusted.

    No trust is needed if an override replaces the mechanism, since that code then never runs.
    """
    named = data.mechanism if isinstance(data, Scenario) else data.get("mechanism")
    if not names_code(named) or "mechanism" in map(plain_key, overrides):
        return data
    if not trust:
        raise untrusted(named)
    digest = getattr(named, "stored_digest", None)
    if isinstance(source, str | os.PathLike):
        named = seen_from(Path(source).expanduser().parent, named.strip())
    with about("mechanism"):
        mechanism = find_mechanism(str(named))
        if digest not in (None, mechanism.snapshot.digest):
            raise InputError(
                f"{mechanism} has been edited since this run was made, or Python's version "
                f"differs. To play its rules as they are now, add --set mechanism={mechanism}."
            )
    return with_overrides(data, {"mechanism": mechanism})


def as_written(data: Any, folder: Path) -> Any:
    """Return the data of a scenario that is stored in `folder`, with what its run.json adds.

    A stored scenario has every default filled in. Commands tell a written tie rule, period or
    persistence from a default one, so those that the user did not write are taken out again. A
    mechanism of her own gets the digest that it had.
    """
    run = read_document(folder / RUN, limit=2**30) if (folder / RUN).is_file() else {}
    # A damaged or foreign run.json says nothing, and damaged data is refused when it is validated.
    with suppress(AttributeError, KeyError, TypeError):
        entries = zip(data["bidders"], run["given"]["bidders"], strict=False)
        for table, given in [(data, run["given"]), *entries]:
            for key, default in (("ties", "random"), ("period", "training"), ("persistence", 0)):
                if key not in given and table.get(key) == default:
                    del table[key]
        if names_code(data["mechanism"]):
            data["mechanism"] = NamedMechanism(data["mechanism"], None)
            data["mechanism"].stored_digest = run[MECHANISM_DIGESTS][data["mechanism"]]
    return data


def source_name(scenario: ScenarioSource) -> str:
    """Return what messages call this scenario: its preset's name, its path, or "scenario"."""
    return os.fspath(scenario) if isinstance(scenario, str | os.PathLike) else "scenario"


def _read(scenario: ScenarioSource) -> Mapping[str, Any] | Scenario:
    if isinstance(scenario, Scenario | Mapping):
        return scenario
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"A scenario is a preset's name, a path, a dict or a Scenario, not {shown(scenario)}."
        )
    # A user's file may be older than a market of the suite with the same name. The file then wins,
    # so that adding a market does not change what an existing command does.
    if scenario in PRESETS or (scenario in SUITE and not Path(scenario).is_file()):
        return market_keys(str(scenario))
    path = Path(os.path.expanduser(scenario))  # noqa: PTH111 (Path's raises on an unknown user)
    if not os.path.lexists(path):
        nearby = [*path.parent.glob("*.toml"), *path.parent.glob("*.json")]
        hint = suggestion(str(path), [*SUITE, *sorted(map(str, nearby))])
        raise InputError(f"{os.fspath(scenario)}: no such preset or file. {hint}")
    data = read_document(path)
    return as_written(data, path.parent) if path.name == SCENARIO else data
