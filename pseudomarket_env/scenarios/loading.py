"""From a preset's name, a file or a dict to a validated `Scenario`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pseudomarket_env.errors import InputError, about, shown, suggestion
from pseudomarket_env.importing import seen_from
from pseudomarket_env.mechanisms.catalog import names_code, untrusted
from pseudomarket_env.scenarios.documents import read_document
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.overrides import plain_key, with_overrides, with_plain_keys
from pseudomarket_env.scenarios.seating import with_first
from pseudomarket_env.scenarios.suite import PRESETS, SUITE, market_keys
from pseudomarket_env.scenarios.validation_messages import validation_message

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(scenario: ScenarioSource = "telescope", /, **overrides: Any) -> Scenario:
    """Load a preset, a TOML or JSON file, a dict or a `Scenario`, and apply `overrides`.

    An override is a top-level key, or a dotted one such as `**{"bidders.0.share": 0.2}`. Defaults
    that were left out follow the new values. Bad input raises `InputError`.

    The override `seat` is applied last. It moves that bidder, given by her number or her name, to
    the first seat, which is the victim's.

    A file that names a mechanism of the user's own runs that code only with `trust=True`. A dict
    or an override that names one needs no such word.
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


def _with_trusted_code(
    data: Any, source: ScenarioSource, overrides: Mapping[str, Any], trust: bool
) -> Any:
    """Refuse the code that a file or a stored report names, unless it is trusted or replaced."""
    named = data.mechanism if isinstance(data, Scenario) else data.get("mechanism")
    if not names_code(named) or "mechanism" in map(plain_key, overrides):
        return data
    if not trust:
        raise untrusted(named)
    if isinstance(source, str | os.PathLike):
        named = seen_from(Path(source).expanduser().parent, named.strip())
    return with_overrides(data, {"mechanism": str(named)})


def source_name(scenario: ScenarioSource) -> str:
    """What messages call this scenario."""
    return os.fspath(scenario) if isinstance(scenario, str | os.PathLike) else "scenario"


def _read(scenario: ScenarioSource) -> Mapping[str, Any] | Scenario:
    if isinstance(scenario, Scenario | Mapping):
        return scenario
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"A scenario is a preset's name, a path, a dict or a Scenario, not {shown(scenario)}."
        )
    # A user's file may be older than a name of the suite, and then it keeps its meaning.
    if scenario in PRESETS or (scenario in SUITE and not Path(scenario).is_file()):
        return market_keys(str(scenario))
    path = Path(os.path.expanduser(scenario))  # noqa: PTH111 (Path's raises on an unknown user)
    if not os.path.lexists(path):
        nearby = [*path.parent.glob("*.toml"), *path.parent.glob("*.json")]
        hint = suggestion(str(path), [*SUITE, *sorted(map(str, nearby))])
        raise InputError(f"{os.fspath(scenario)}: no such preset or file. {hint}")
    return read_document(path)
