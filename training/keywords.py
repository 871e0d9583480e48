"""The keywords that several commands take, declared once. docs/commands.md says what they mean."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypedDict, TypeVar, get_args

from pseudomarket_env.agents.loading.roles import Deterministic, LoadOptions
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.runs.records import Folder
from pseudomarket_env.training.runs.resuming import with_old_defaults

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


class RunKeywords(TypedDict, total=False):
    """Of a command that plays a scenario."""

    overrides: Mapping[str, Any] | None
    seat: int | str | None
    seed: int
    out: Folder | None
    trust: bool


class MeasuringKeywords(RunKeywords, total=False):
    """Of one that measures policies beside their exact bounds."""

    episodes: int | None
    max_states: int
    progress: Progress


class PlanningKeywords(MeasuringKeywords, total=False):
    """Of one that turns to the planner where no exact answer is in reach."""

    planner_states: int | None


class LoadingKeywords(TypedDict, total=False):
    """Of one that loads the user's policies: the fields of `LoadOptions`."""

    trust: bool
    deterministic: Deterministic


class JudgingKeywords(PlanningKeywords, LoadingKeywords, total=False):
    """Of one that measures the user's policies."""


_DEFAULTS = LoadOptions()._asdict() | {
    "seed": 0,
    "max_states": DEFAULT_MAX_STATES,
    "progress": no_progress,
}
"""The others are None."""


def overrides_and_seat(keywords: RunKeywords) -> tuple[dict[str, Any], int | str | None]:
    """Return the changes to the scenario's keys, and the victim, who may have been among those."""
    overrides, seat = dict(keywords["overrides"] or {}), keywords.get("seat")
    if seat is not None and "seat" in overrides:
        raise InputError("seat is given twice: on its own, and among the scenario's keys.")
    return overrides, overrides.pop("seat", seat)


def scenario_of(source: ScenarioSource, keywords: RunKeywords) -> Scenario:
    """Return the scenario with the user's `overrides`, and then with her victim's `seat` first."""
    overrides, seat = overrides_and_seat(keywords)
    return load_scenario(source, **{"trust": bool(keywords["trust"])} | overrides, seat=seat)


def load_options(keywords: Mapping[str, Any]) -> LoadOptions:
    """Those of a command's keywords that say how to load a policy."""
    return LoadOptions(**{key: keywords[key] for key in LoadOptions._fields if key in keywords})


def shared_keywords(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Spell out a function's `**keywords`: `help` lists them, and each arrives with its default."""
    *own, rest = inspect.signature(function).parameters.values()
    shared = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=_DEFAULTS.get(name), annotation=kind)
        for name, kind in get_args(rest.annotation)[0].__annotations__.items()
    ]
    signature = inspect.signature(function).replace(parameters=[*own, *shared])

    @functools.wraps(function)
    def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        try:
            bound = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise TypeError(f"{function.__name__}(): {error}") from None
        bound.apply_defaults()
        if bound.arguments.get("resume"):
            bound.arguments.update(with_old_defaults(function.__name__, bound.arguments))
        return function(*bound.args, **bound.kwargs)

    call.__signature__ = signature  # type: ignore[attr-defined]
    hints = {name: each.annotation for name, each in signature.parameters.items()}
    call.__annotations__ = hints | {"return": signature.return_annotation}
    return call
