"""The keywords that several commands take, each declared and described once.

A command ends its signature with `**keywords: Unpack[...]` of one of the classes below, and is
decorated with `shared_keywords`. docs/reference/commands.md describes the matching options.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ParamSpec, TypedDict, TypeVar, get_args

from pseudomarket_env.agents.loading.specification import Deterministic, LoadOptions
from pseudomarket_env.defaults import DEFAULT_MAX_STATES
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import check_can_be_fitted
from pseudomarket_env.training.progress import Progress, no_progress
from pseudomarket_env.training.runs.records import Folder
from pseudomarket_env.training.runs.resuming import with_old_defaults

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


class RunKeywords(TypedDict, total=False):
    """The keywords of a command that plays a scenario."""

    overrides: Mapping[str, Any] | None
    seat: int | str | None
    seed: int
    out: Folder | None
    trust: bool


class MeasuringKeywords(RunKeywords, total=False):
    """The keywords of a command that measures policies and computes their exact bounds."""

    episodes: int | None
    max_states: int
    progress: Progress


class PlanningKeywords(MeasuringKeywords, total=False):
    """The keywords of a command that uses the planner where no exact answer is in reach."""

    planner_states: int | None


class LoadingKeywords(TypedDict, total=False):
    """The keywords of a command that loads the user's policies: the fields of `LoadOptions`."""

    trust: bool
    deterministic: Deterministic


class JudgingKeywords(PlanningKeywords, LoadingKeywords, total=False):
    """The keywords of a command that loads the user's policies and attacks them."""


_DEFAULTS = LoadOptions()._asdict() | {
    "seed": 0,
    "max_states": DEFAULT_MAX_STATES,
    "progress": no_progress,
}
"""The defaults of the shared keywords. One that is not listed defaults to None."""

_DESCRIPTIONS = {
    "overrides": (
        'Changes to the scenario\'s keys, such as `{"reserve": 1.5, "bidders.0.share": 0.2}`. None '
        "changes nothing."
    ),
    "seat": (
        'The bidder who is the victim: her number from 0, her agent such as "bidder_2", or her '
        "name. She is moved to the first seat after `overrides` are applied, and every agent keeps "
        "its name and number. None leaves the first bidder as the victim."
    ),
    "seed": "The seed of every random draw. On one machine, the same seed gives the same result.",
    "out": (
        "A new or empty folder in which to store the run, for `load_result` to open later. None "
        "writes nothing."
    ),
    "trust": (
        "Whether to import a mechanism that a scenario file or a run folder names, and to unpickle "
        "a policy's files. Either can run any code, so by default both are refused."
    ),
    "episodes": (
        "How many episodes to measure on, at least 2. A ratio is then their plain mean. None plays "
        "as many as give a 95% interval of +/- 0.0005 for the Robust Bidding Policy and +/- 0.001 "
        "for other victims, within a limit on the work, and reduces the variance with a control "
        "variate."
    ),
    "max_states": (
        "The most states that an exact solver may visit. A larger game gets a lower bound if one "
        "fits, and otherwise no figure, with a note. The Robust Bidding Policy's worst case in the "
        "first-price auction has a solver of its own, which ignores this limit."
    ),
    "progress": (
        "A function that is called often with the name of the present task and the fraction of it "
        "that is done. By default, progress is not shown."
    ),
    "planner_states": (
        "The most states for the planner, which computes an approximate best attack where the "
        "exact one is out of reach. None plans for about a minute, and 0 leaves the planner out."
    ),
    "deterministic": (
        "Whether a network takes its likeliest action instead of sampling. By default it samples, "
        "unless `load_policy` loaded it as deterministic."
    ),
}
"""What the docstring of a command says about each shared keyword that it takes."""

_KEYWORDS_ENTRY = re.compile(r"^ {4}\*\*keywords:.*(\n {8}.*)*", re.MULTILINE)


def overrides_and_seat(keywords: RunKeywords) -> tuple[dict[str, Any], int | str | None]:
    """Return the changes to the scenario's keys, and `seat`, which may be given among them."""
    overrides, seat = dict(keywords["overrides"] or {}), keywords.get("seat")
    if seat is not None and "seat" in overrides:
        raise InputError("seat is given twice: on its own, and among the scenario's keys.")
    return overrides, overrides.pop("seat", seat)


def scenario_of(source: ScenarioSource, keywords: RunKeywords) -> Scenario:
    """Load the scenario, apply `overrides`, and then move the bidder in `seat` to the front."""
    overrides, seat = overrides_and_seat(keywords)
    scenario = load_scenario(source, **{"trust": bool(keywords["trust"])} | overrides)
    check_can_be_fitted(scenario, overrides)
    return load_scenario(scenario, seat=seat)


def load_options(keywords: Mapping[str, Any]) -> LoadOptions:
    """Return those of a command's keywords that say how to load a policy."""
    return LoadOptions(**{key: keywords[key] for key in LoadOptions._fields if key in keywords})


def shared_keywords(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Expand a command's `**keywords` into named parameters, with defaults and descriptions.

    Args:
        function: A command whose last parameter is `**keywords: Unpack[SomeKeywords]`.

    Returns:
        The command, with every key of that `TypedDict` in its signature. The body finds all of them
        in `keywords`, with the defaults filled in. In the docstring, their descriptions replace the
        `**keywords` entry, except that the command's own entry for a keyword wins.
    """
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
        # The training defaults have changed since release 0.1. A run that it began must go on with
        # the defaults that it began with.
        if bound.arguments.get("resume"):
            bound.arguments.update(with_old_defaults(function.__name__, bound.arguments))
        return function(*bound.args, **bound.kwargs)

    call.__signature__ = signature  # type: ignore[attr-defined]
    hints = {name: each.annotation for name, each in signature.parameters.items()}
    call.__annotations__ = hints | {"return": signature.return_annotation}
    if function.__doc__:  # `python -OO` strips docstrings.
        call.__doc__ = _with_descriptions(function.__doc__, (each.name for each in shared))
    return call


def _with_descriptions(docstring: str, names: Iterable[str]) -> str:
    """Replace the `**keywords` entry with an entry for each of `names` that has none yet."""
    docstring = inspect.cleandoc(docstring)
    entries = "\n".join(
        textwrap.fill(
            f"{name}: {_DESCRIPTIONS[name]}",
            width=96,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
            break_on_hyphens=False,
        )
        for name in names
        if f"\n    {name}:" not in docstring
    )
    return _KEYWORDS_ENTRY.sub(lambda _: entries, docstring)
