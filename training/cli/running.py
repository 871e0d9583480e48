"""From a command's parsed options to its function, and from its result to the terminal."""

import inspect
import os
import shlex
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import typer

import pseudomarket_env.training as training
from pseudomarket_env.agents.loading.python_objects import REFERENCE
from pseudomarket_env.errors import InputError, about, printable, shown
from pseudomarket_env.scenarios.overrides import parse_assignments, parse_lists
from pseudomarket_env.training.cli.printing import print_result
from pseudomarket_env.training.progress import progress_bars
from pseudomarket_env.training.results.files import WriteError, as_json
from pseudomarket_env.training.results.run_folder import RUN, SCENARIO, default_folder, read_stored

_ONLY_WITH_OUT = ("equilibrium", "evaluate", "ideal")
_REMEMBERED = {
    *("victim", "victims", "attackers", "deterministic", "episodes", "max_states", "seed", "seeds"),
    *("algo", "hyperparameters", "steps", "method", "command", "grid", "planner_states"),
    *("attacker", "markets"),
}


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
    """Call the function `name` with the options that the user has `given`, and show the result."""
    function = getattr(training, name)
    takes = inspect.signature(function).parameters
    arguments = {key: options[key] for key in given if key in takes}
    for key in arguments.keys() & _PARSERS.keys():
        flag, parse = _PARSERS[key]
        with about(flag):
            arguments[key] = parse(arguments[key])
    if options.get("replay"):
        arguments["overrides"] = arguments.get("overrides", {}) | {"replay": True}
    resume, out = options.get("resume", False), options["out"]
    if resume and not out and os.path.isdir(options.get("scenario", "")):  # noqa: PTH112 (long names)
        out = Path(arguments.pop("scenario"))
    if not out and name == "import_log":
        out = Path(f"{Path(options['log']).name.partition('.')[0] or 'scenario'}.toml")
    if not out and name not in _ONLY_WITH_OUT:
        label = options.get("scenario", "suite" if name == "benchmark" else "paper")
        out = default_folder(name, label, options["seed"], resume)
    if resume and os.path.exists(out / RUN):  # noqa: PTH110
        earlier = _as_before(out, name, takes.keys(), given)
        if isinstance(settings := earlier.get("hyperparameters"), dict):
            arguments["hyperparameters"] = settings | arguments.get("hyperparameters", {})
        arguments = earlier | arguments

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
        print_result(result)
    if out:
        print(f"Saved in {printable(str(out))}", file=sys.stderr)
    if result.failed:
        raise typer.Exit(1)


def _as_before(folder: Path, name: str, takes: Collection[str], given: set[str]) -> dict[str, Any]:
    """The arguments that a run was started with. Code is imported only if the user names it."""
    stored = read_stored(folder / RUN)
    if (command := stored.pop("command", None)) != name:
        raise InputError(f"resume: {folder} holds a run of {shown(command)}, not of {name}.")
    if "run" in stored:
        stored["command"] = stored["run"]
    earlier = {key: value for key, value in stored.items() if key in takes and key in _REMEMBERED}
    for key in earlier.keys() & {"victim", "victims", "attacker", "attackers"}:
        names = earlier[key] if isinstance(earlier[key], list) else [earlier[key]]
        code = [each for each in names if REFERENCE.fullmatch(str(each))]
        if code and key not in given:
            raise InputError(
                f"resume: the run in {folder} has {key} {shown(code[0])}, which is code. Name it "
                f"again with --{key.removesuffix('s')}; nothing was changed."
            )
    if "scenario" not in takes:
        return earlier
    keys = stored.get("given")
    return earlier | {"scenario": keys if isinstance(keys, dict) else folder / SCENARIO}
