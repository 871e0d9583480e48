"""The `pseudomarket` command. It parses and prints, and computes nothing."""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from rich.console import Console

from pseudomarket_env import training
from pseudomarket_env.agents.catalog import BIDDERS, SCRIPTED
from pseudomarket_env.errors import InputError, about
from pseudomarket_env.loading import PRESETS
from pseudomarket_env.overrides import parse_assignments
from pseudomarket_env.training.labels import printable
from pseudomarket_env.training.progress import progress_bars
from pseudomarket_env.training.report import Report, Result
from pseudomarket_env.training.run_folder import as_json, unused_folder
from pseudomarket_env.training.settings import DEFAULT_STEPS
from pseudomarket_env.training.tables import plain_console, print_ideal, print_report

app = typer.Typer(
    help="A credit market for a shared resource: attack a bidding policy, beside the exact answer.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_POLICIES = ", ".join([*BIDDERS, *SCRIPTED])

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help=f"A TOML or JSON file, or a preset: {', '.join(PRESETS)}."
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a scenario key, as in reserve=1.5 or bidders.0.share=0.2. Repeatable.",
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same report.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A new or empty folder for the run.")]
Victim = Annotated[str, typer.Option(metavar="P", help=f"The first seat's policy: {_POLICIES}.")]
Episodes = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Episodes against each attacker. By default, 20 million rounds' worth."
    ),
]

AnyResult = TypeVar("AnyResult", bound=Result)


@app.command()
def attack(
    scenario: ScenarioArgument = "telescope",
    victim: Victim = "robust",
    steps: Annotated[int, typer.Option(metavar="N", help="Rounds to train for.")] = DEFAULT_STEPS,
    episodes: Episodes = None,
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
            overrides=_overrides(assignments),
            victim=victim,
            steps=steps,
            episodes=episodes,
            seed=seed,
            out=out,
            progress=progress,
        )
    _show(report, print_report, json, out)


@app.command()
def evaluate(
    scenario: ScenarioArgument = "telescope",
    victim: Victim = "robust",
    attacker: Annotated[
        list[str] | None,
        typer.Option(
            metavar="P",
            help=f"An attack's run folder, or one of {_POLICIES}. Repeatable. "
            "By default, every scripted attacker.",
        ),
    ] = None,
    episodes: Episodes = None,
    assignments: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Measure a victim against attackers, without training."""
    with progress_bars() as progress:
        report = training.evaluate(
            scenario,
            overrides=_overrides(assignments),
            victim=victim,
            attackers=attacker,
            episodes=episodes,
            seed=seed,
            out=out,
            progress=progress,
        )
    _show(report, print_report, json, out)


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
        training.ideal(scenario, overrides=_overrides(assignments), out=out), print_ideal, json, out
    )


def _overrides(assignments: list[str] | None) -> dict[str, object]:
    with about("--set"):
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
    if isinstance(result, Report) and result.finding == "bug":
        raise typer.Exit(1)


def main() -> None:
    """Run the command line. Bad input exits 2, and a file that cannot be written exits 1."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {printable(str(message))}\n"
    try:
        app(prog_name="pseudomarket")
    except (InputError, OSError) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
