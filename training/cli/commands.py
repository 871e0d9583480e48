"""Each command's options and help. A parameter has the name of its function's argument."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from pseudomarket_env.defaults import (
    DEFAULT_DEFENCE_STEPS,
    DEFAULT_LONGEST,
    DEFAULT_MAX_STATES,
    DEFAULT_ROUND,
    DEFAULT_SELFPLAY_STEPS,
    DEFAULT_STEPS,
    DEFAULT_TOP,
    EXPERIMENT_NAMES,
)
from pseudomarket_env.training.cli.options import (
    Algo,
    Attackers,
    Deterministic,
    Episodes,
    Hp,
    Json,
    MaxStates,
    Out,
    Replay,
    Resume,
    ScenarioArgument,
    Seed,
    Set,
    Trust,
    Victim,
    Victims,
)

app = typer.Typer(
    help="A credit market for a shared resource: attack a bidding policy, beside the exact answer.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _command(declaration: Callable[..., None]) -> Callable[..., None]:
    """Make a command that calls the function of the same name in `pseudomarket_env.training`."""

    @functools.wraps(declaration)
    def call(context: typer.Context, **options: Any) -> None:
        from pseudomarket_env.training.cli.running import run  # slow to import, and not for help

        sources = {name: context.get_parameter_source(name) for name in options}
        given = {name for name, source in sources.items() if source and source.name != "DEFAULT"}
        run(declaration.__name__, options, given)

    return app.command()(call)


@_command
def attack(
    context: typer.Context,
    scenario: ScenarioArgument = "telescope",
    victim: Victim = "robust",
    algo: Algo = None,
    hyperparameters: Hp = None,
    steps: Annotated[int, typer.Option(metavar="N", help="Rounds to train for.")] = DEFAULT_STEPS,
    episodes: Episodes = None,
    trust: Trust = False,
    deterministic: Deterministic = False,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    replay: Replay = False,
    overrides: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
    resume: Resume = False,
) -> None:
    """Train an attacker and measure it beside the scripted ones.

    The run goes to a new folder under runs/, unless --out names one.
    """


@_command
def evaluate(
    context: typer.Context,
    scenario: ScenarioArgument = "telescope",
    victim: Victim = "robust",
    attackers: Attackers = None,
    episodes: Episodes = None,
    trust: Trust = False,
    deterministic: Deterministic = False,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    replay: Replay = False,
    overrides: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Measure a victim against attackers, without training."""


@_command
def defend(
    context: typer.Context,
    scenario: ScenarioArgument = "telescope",
    method: Annotated[
        str | None,
        typer.Option(
            metavar="solve|ppo", help="By default solve if the game is small enough, or else ppo."
        ),
    ] = None,
    hyperparameters: Hp = None,
    steps: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help=f"For ppo: rounds that each side trains. By default {DEFAULT_DEFENCE_STEPS:,}.",
        ),
    ] = None,
    episodes: Episodes = None,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    replay: Replay = False,
    overrides: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
    resume: Resume = False,
) -> None:
    """Make a policy for the first seat that is hard to attack.

    The run goes to a new folder under runs/, unless --out names one. --victim takes that folder.
    """


@_command
def tournament(
    context: typer.Context,
    scenario: ScenarioArgument = "telescope",
    victims: Victims = None,
    attackers: Attackers = None,
    episodes: Episodes = None,
    trust: Trust = False,
    deterministic: Deterministic = False,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    replay: Replay = False,
    overrides: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Measure several victims and attackers, on the same demands.

    The victims are by default robust, pacing and proportional. The heat map goes to a new folder
    under runs/, unless --out names one.
    """


@_command
def selfplay(
    context: typer.Context,
    scenario: ScenarioArgument = "telescope",
    hyperparameters: Hp = None,
    steps: Annotated[
        int, typer.Option(metavar="N", help="Bids to train on, over all the seats.")
    ] = DEFAULT_SELFPLAY_STEPS,
    episodes: Annotated[
        int | None, typer.Option(metavar="N", help="Episodes to measure each policy on.")
    ] = None,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    replay: Replay = False,
    overrides: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
    resume: Resume = False,
) -> None:
    """Train one policy in every seat, and measure the market.

    The run goes to a new folder under runs/, unless --out names one. --victim takes that folder.
    """


@_command
def play(
    context: typer.Context,
    scenario: ScenarioArgument = "telescope",
    victim: Victim = "robust",
    attacker: Annotated[
        str, typer.Option(metavar="P", help="The policy of the other seats, as for evaluate.")
    ] = "robust",
    seats: Annotated[
        list[str] | None,
        typer.Option(
            "--seat", metavar="N=P", help="One seat's policy, as in 2=pacing. Repeatable."
        ),
    ] = None,
    gif: Annotated[bool, typer.Option("--gif", help="Animate the picture.")] = False,
    trust: Trust = False,
    deterministic: Deterministic = False,
    replay: Replay = False,
    overrides: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Play one episode, and write its picture and a CSV of its bids.

    They go to a new folder under runs/, unless --out names one.
    """


@_command
def ideal(
    context: typer.Context,
    scenario: ScenarioArgument = "telescope",
    overrides: Set = None,
    seed: Annotated[int, typer.Option(metavar="N", help="No effect: nothing here is random.")] = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Show each bidder's ideal utility, requests and guarantee."""


@_command
def reproduce(
    context: typer.Context,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Run just this one of {EXPERIMENT_NAMES}. Repeatable."),
    ] = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
) -> None:
    """Check the paper's claims in the real market. Exits 1 if one fails.

    The figures go to a new folder under runs/, unless --out names one.
    """


@_command
def sweep(
    context: typer.Context,
    scenario: ScenarioArgument = "telescope",
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...", help="A scenario key's values, as in leak=0,0.5,1. Repeatable."
        ),
    ] = None,
    command: Annotated[
        str, typer.Option("--run", metavar="evaluate|attack", help="What to do in each cell.")
    ] = "evaluate",
    victims: Victims = None,
    attackers: Attackers = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="How many seeds, from --seed on.")] = 3,
    algo: Algo = None,
    hyperparameters: Hp = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="For attack: rounds to train for.")
    ] = None,
    episodes: Episodes = None,
    trust: Trust = False,
    deterministic: Deterministic = False,
    max_states: MaxStates = DEFAULT_MAX_STATES,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Cells at a time. By default, one for each core."),
    ] = None,
    ray: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this running Ray cluster.")
    ] = None,
    replay: Replay = False,
    overrides: Set = None,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
    resume: Resume = False,
) -> None:
    """Run a grid of scenario keys, victims and seeds.

    `sweep robustness-map` maps her worst case over reserve and leak. The tables and the figure go
    to a new folder under runs/, unless --out names one. Exits 1 if a cell fails.
    """


def _text(metavar: str, explanation: str) -> Any:
    return typer.Option(metavar=metavar, help=explanation)


@_command
def import_log(
    context: typer.Context,
    log: Annotated[str, typer.Argument(metavar="LOG", help="The file, plain or compressed.")],
    round: Annotated[str, _text("TIME", "The length of a round.")] = DEFAULT_ROUND,
    top: Annotated[int, _text("N", "How many of the busiest users become bidders.")] = DEFAULT_TOP,
    target: Annotated[str | None, _text("USER", "The victim. By default, the busiest.")] = None,
    shares: Annotated[str, _text("equal|usage", "How the credits are divided.")] = "equal",
    max_duration: Annotated[
        str, _text("N|TIME", "Cap demands at this many rounds, or at a time such as 4h.")
    ] = str(DEFAULT_LONGEST),
    replay: Annotated[
        bool, typer.Option("--replay", help="Make the scenario replay the log by default.")
    ] = False,
    overrides: Set = None,
    user_column: Annotated[str | None, _text("NAME", "The heading of the users.")] = None,
    start_column: Annotated[str | None, _text("NAME", "The heading of the start times.")] = None,
    end_column: Annotated[str | None, _text("NAME", "The heading of the end times.")] = None,
    duration_column: Annotated[str | None, _text("NAME", "The heading of the durations.")] = None,
    value_column: Annotated[
        str | None, _text("NAME", "The heading of the values per round.")
    ] = None,
    date_order: Annotated[
        str | None, _text("ORDER", "day-first, month-first or year-first.")
    ] = None,
    decimal: Annotated[str | None, _text("point|comma", "The decimal mark.")] = None,
    time_unit: Annotated[
        str | None, _text("UNIT", "Of times that are numbers, as in days.")
    ] = None,
    duration_unit: Annotated[str | None, _text("UNIT", "Of durations, as in minutes.")] = None,
    encoding: Annotated[str | None, _text("NAME", "The file's code page, as in cp1250.")] = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Count rows that cannot be read, and go on.")
    ] = False,
    seed: Annotated[int, _text("N", "No effect: nothing here is random.")] = 0,
    json: Json = False,
    out: Annotated[
        Path | None, _text("FILE", "A new file. By default, the log's name.toml.")
    ] = None,
) -> None:
    """Fit a scenario to a usage log.

    It reads the Standard Workload Format, the output of `sacct --parsable2`, and a CSV of bookings
    with a user, a start, an end or a duration, and perhaps a value.
    """
