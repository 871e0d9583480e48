"""Calls a command's function with the parsed options, and prints its result."""

import inspect
import os
import shlex
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import typer

import pseudomarket_env.training as training
from pseudomarket_env.defaults import BIDDER_NAMES, SCRIPT_NAMES
from pseudomarket_env.errors import InputError, about, printable, shown
from pseudomarket_env.scenarios.loading import RUN
from pseudomarket_env.scenarios.overrides import parse_assignments, parse_lists
from pseudomarket_env.training.progress import progress_bars
from pseudomarket_env.training.results.display import print_text
from pseudomarket_env.training.results.files import WriteError, as_json
from pseudomarket_env.training.runs.resuming import with_remembered
from pseudomarket_env.training.runs.run_folder import default_folder

_ONLY_WITH_OUT = ("equilibrium", "evaluate", "ideal")
"""These commands store nothing unless `--out` is given. The others choose a place."""


def _parse_seats(texts: list[str]) -> dict[int, str]:
    seats = {}
    for text in texts:
        number, _, policy = text.removeprefix("bidder_").partition("=")
        if not (number.strip().isdecimal() and len(number) < 10 and policy):
            raise InputError(f"{shown(text)} is not N=P, as in 2=pacing.")
        seats[int(number)] = policy.strip()
    return seats


_PARSERS: dict[str, tuple[str, Callable[[list[str]], Any]]] = {
    "overrides": ("--set", parse_assignments),
    "hyperparameters": ("--hp", parse_assignments),
    "grid": ("--grid", parse_lists),
    "seats": ("--seat", _parse_seats),
}


def run(name: str, options: dict[str, Any], given: set[str]) -> None:
    """Run a command and print its result. Exit 1 if the result has `failed`.

    Args:
        name: The command's function in `pseudomarket_env.training`.
        options: The value of every option, defaults included.
        given: The names of the options that the user typed.
    """
    takes = inspect.signature(getattr(training, name)).parameters
    arguments = {key: options[key] for key in given if key in takes}
    # Where --seat N=P gives a seat its policy, --seat without a policy names the victim.
    if victims := [text for text in arguments.get("seats", ()) if "=" not in text]:
        if len(victims) > 1:
            raise InputError("--seat: there is only one victim. For a seat's policy, give N=P.")
        if victims[0] in f"{BIDDER_NAMES}, {SCRIPT_NAMES}".split(", "):
            _parse_seats(victims)  # It is a policy without its seat, and this says so.
        arguments["seat"] = victims[0]
        arguments["seats"] = [text for text in arguments["seats"] if "=" in text]
    for key in arguments.keys() & _PARSERS.keys():
        flag, parse = _PARSERS[key]
        with about(flag):
            arguments[key] = parse(arguments[key])
    if options.get("replay"):
        arguments["overrides"] = {"replay": True} | arguments.get("overrides", {})
        if not arguments["overrides"]["replay"]:
            raise InputError("--replay contradicts --set replay=false. Give one of them.")
    resume, out = options.get("resume", False), options["out"]
    # In `pseudomarket attack runs/x --resume`, the argument is the run folder, not a scenario.
    if resume and not out and os.path.isdir(options.get("scenario", "")):  # noqa: PTH112 (long names)
        out = Path(arguments.pop("scenario"))
    if not out and name == "import_log":
        out = Path(f"{Path(options['log']).name.partition('.')[0] or 'scenario'}.toml")
    place: AbstractContextManager[Path | None] = nullcontext(out)
    if not out and name not in _ONLY_WITH_OUT:
        label = options.get("scenario", "suite" if name == "benchmark" else "paper")
        place = default_folder(name, label, options["seed"], resume)
    with place as out:
        _run_in(out, name, arguments, options)


def _run_in(out: Any, name: str, arguments: dict[str, Any], options: dict[str, Any]) -> None:
    """Call the command's function with the folder `out`, which may be None, and print."""
    function = getattr(training, name)
    takes = inspect.signature(function).parameters
    resume = options.get("resume", False)
    if resume and os.path.exists(out / RUN):  # noqa: PTH110
        arguments = with_remembered(out, name, takes.keys(), arguments)
    try:
        with progress_bars() as progress:
            reporting = {"progress": progress} if "progress" in takes else {}
            result = function(**arguments | reporting | {"out": out})
    except (KeyboardInterrupt, SystemExit, WriteError):
        if "resume" in takes and (out / RUN).exists():
            more = [] if resume else ["--resume"]
            if not (resume or options["out"]):
                more += ["--out", str(out)]
            command = shlex.join(["pseudomarket", *sys.argv[1:], *more])
            print(f"Stopped. To go on: {printable(command)}", file=sys.stderr)
        raise
    if options["json"]:
        sys.stdout.write(as_json(result.to_dict()))
    else:
        print_text(result.text())
    if out:
        print(f"Saved in {printable(str(out))}", file=sys.stderr)
    if result.failed:
        raise typer.Exit(1)
