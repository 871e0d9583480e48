"""The `pseudomarket` command. It parses and prints, and computes nothing."""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from rich.console import Console

from pseudomarket_env import training
from pseudomarket_env.agents.small_game import DEFAULT_MAX_STATES
from pseudomarket_env.errors import InputError, about, shown
from pseudomarket_env.overrides import parse_assignments
from pseudomarket_env.training.options import (
    Attackers,
    Deterministic,
    Episodes,
    Hp,
    Json,
    MaxStates,
    Out,
    ScenarioArgument,
    Seed,
    Set,
    Trust,
    Victim,
    Victims,
)
from pseudomarket_env.training.paper.reproduction import EXPERIMENTS
from pseudomarket_env.training.progress import progress_bars
from pseudomarket_env.training.report import Result
from pseudomarket_env.training.run_folder import as_json, unused_folder
from pseudomarket_env.training.settings import (
    ALGORITHMS,
    DEFAULT_DEFENCE_STEPS,
    DEFAULT_SELFPLAY_STEPS,
    DEFAULT_STEPS,
)
from pseudomarket_env.training.tables import (
    plain_console,
    print_defence,
    print_episode,
    print_ideal,
    print_report,
    print_reproduction,
    print_selfplay,
    print_tournament,
)
from pseudomarket_env.wording import printable

app = typer.Typer(
    help="A credit market for a shared resource: attack a bidding policy, beside the exact answer.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

AnyResult = TypeVar("AnyResult", bound=Result)


@app.command()
def attack(
    scenario: ScenarioArgument = "telescope",
    victim: Victim = "robust",
    algo: Annotated[
        str, typer.Option(metavar="NAME", help=f"One of {', '.join(ALGORITHMS)}.")
    ] = "ppo",
    hp: Hp = None,
    steps: Annotated[int, typer.Option(metavar="N", help="Rounds to train for.")] = DEFAULT_STEPS,
    episodes: Episodes = None,
    trust: Trust = False,
    deterministic: Deterministic = False,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    assignments: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Train an attacker and measure it beside the scripted ones.

    The run goes to a new folder under runs/, unless --out names one.
    """
    out = out or unused_folder("attack", scenario, seed)
    with progress_bars() as progress:
        report = training.attack(
            scenario,
            overrides=_parsed("--set", assignments),
            victim=victim,
            algo=algo,
            hyperparameters=_parsed("--hp", hp),
            steps=steps,
            episodes=episodes,
            trust=trust,
            deterministic=deterministic,
            max_states=max_states,
            seed=seed,
            out=out,
            progress=progress,
        )
    _show(report, print_report, json, out)


@app.command()
def evaluate(
    scenario: ScenarioArgument = "telescope",
    victim: Victim = "robust",
    attackers: Attackers = None,
    episodes: Episodes = None,
    trust: Trust = False,
    deterministic: Deterministic = False,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    assignments: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Measure a victim against attackers, without training."""
    with progress_bars() as progress:
        report = training.evaluate(
            scenario,
            overrides=_parsed("--set", assignments),
            victim=victim,
            attackers=attackers,
            episodes=episodes,
            trust=trust,
            deterministic=deterministic,
            max_states=max_states,
            seed=seed,
            out=out,
            progress=progress,
        )
    _show(report, print_report, json, out)


@app.command()
def defend(
    scenario: ScenarioArgument = "telescope",
    method: Annotated[
        str | None,
        typer.Option(
            metavar="solve|ppo", help="By default solve if the game is small enough, or else ppo."
        ),
    ] = None,
    hp: Hp = None,
    steps: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=f"For ppo: rounds that each side trains. By default {DEFAULT_DEFENCE_STEPS:,}.",
        ),
    ] = None,
    episodes: Episodes = None,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    assignments: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Make a policy for the first seat that is hard to attack.

    The run goes to a new folder under runs/, unless --out names one. --victim takes that folder.
    """
    out = out or unused_folder("defend", scenario, seed)
    with progress_bars() as progress:
        report = training.defend(
            scenario,
            overrides=_parsed("--set", assignments),
            method=method,
            hyperparameters=_parsed("--hp", hp),
            steps=steps,
            episodes=episodes,
            max_states=max_states,
            seed=seed,
            out=out,
            progress=progress,
        )
    _show(report, print_defence, json, out)


@app.command()
def tournament(
    scenario: ScenarioArgument = "telescope",
    victims: Victims = None,
    attackers: Attackers = None,
    episodes: Episodes = None,
    trust: Trust = False,
    deterministic: Deterministic = False,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    assignments: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Measure several victims against several attackers, on the same demands.

    The victims are by default robust, pacing and proportional. The heat map goes to a new folder
    under runs/, unless --out names one.
    """
    out = out or unused_folder("tournament", scenario, seed)
    with progress_bars() as progress:
        result = training.tournament(
            scenario,
            overrides=_parsed("--set", assignments),
            victims=victims,
            attackers=attackers,
            episodes=episodes,
            trust=trust,
            deterministic=deterministic,
            max_states=max_states,
            seed=seed,
            out=out,
            progress=progress,
        )
    _show(result, print_tournament, json, out)


@app.command()
def selfplay(
    scenario: ScenarioArgument = "telescope",
    hp: Hp = None,
    steps: Annotated[
        int, typer.Option(metavar="N", help="Bids to train on, over all the seats.")
    ] = DEFAULT_SELFPLAY_STEPS,
    episodes: Episodes = None,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    assignments: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Train one policy in every seat, and compare the market with everyone playing robust.

    The run goes to a new folder under runs/, unless --out names one. --victim takes that folder.
    """
    out = out or unused_folder("selfplay", scenario, seed)
    with progress_bars() as progress:
        report = training.selfplay(
            scenario,
            overrides=_parsed("--set", assignments),
            hyperparameters=_parsed("--hp", hp),
            steps=steps,
            episodes=episodes,
            max_states=max_states,
            seed=seed,
            out=out,
            progress=progress,
        )
    _show(report, print_selfplay, json, out)


@app.command()
def play(
    scenario: ScenarioArgument = "telescope",
    victim: Victim = "robust",
    attacker: Annotated[
        str, typer.Option(metavar="P", help="The policy of the other seats, as for evaluate.")
    ] = "robust",
    seat: Annotated[
        list[str] | None,
        typer.Option(metavar="N=P", help="The policy of one seat, as in 2=pacing. Repeatable."),
    ] = None,
    gif: Annotated[bool, typer.Option("--gif", help="Animate the picture.")] = False,
    trust: Trust = False,
    deterministic: Deterministic = False,
    assignments: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Play one episode, and write its picture and a CSV of its bids.

    They go to a new folder under runs/, unless --out names one.
    """
    out = out or unused_folder("play", scenario, seed)
    seats = {}
    for text in seat or []:
        number, _, policy = text.removeprefix("bidder_").partition("=")
        if not (number.strip().isdecimal() and len(number) < 10 and policy):
            raise InputError(f"--seat: {shown(text)} is not N=P, as in 2=pacing.")
        seats[int(number)] = policy.strip()
    episode = training.play(
        scenario,
        overrides=_parsed("--set", assignments),
        victim=victim,
        attacker=attacker,
        seats=seats,
        gif=gif,
        trust=trust,
        deterministic=deterministic,
        seed=seed,
        out=out,
    )
    _show(episode, print_episode, json, out)


@app.command()
def ideal(
    scenario: ScenarioArgument = "telescope",
    assignments: Set = None,
    seed: Annotated[int, typer.Option(metavar="N", help="No effect: nothing here is random.")] = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Show each bidder's ideal utility, requests and guarantee."""
    _show(
        training.ideal(scenario, overrides=_parsed("--set", assignments), out=out),
        print_ideal,
        json,
        out,
    )


@app.command()
def reproduce(
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help=f"Run just this one of {', '.join(EXPERIMENTS)}. Repeatable."
        ),
    ] = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Check the paper's claims in the real market. Exits 1 if one fails.

    The figures go to a new folder under runs/, unless --out names one.
    """
    out = out or unused_folder("reproduce", "paper", seed)
    with progress_bars() as progress:
        result = training.reproduce(only=only, seed=seed, out=out, progress=progress)
    _show(result, print_reproduction, json, out)


def _parsed(flag: str, assignments: list[str] | None) -> dict[str, object]:
    with about(flag):
        return parse_assignments(assignments or [])


def _show(
    result: AnyResult,
    print_text: Callable[[AnyResult, Console], None],
    json: bool,
    out: Path | None,
) -> None:
    if json:
        sys.stdout.write(as_json(result.to_dict()))
    else:
        print_text(result, plain_console())
    if out:
        print(f"Saved in {printable(str(out))}", file=sys.stderr)
    if result.failed:
        raise typer.Exit(1)


def main() -> None:
    """Run the command line. Bad input exits 2, and a file that cannot be written exits 1."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {printable(str(message))}\n"
    try:
        app(prog_name="pseudomarket")
    except (InputError, OSError) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
