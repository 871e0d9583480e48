"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from pseudomarket_env.defaults import ALGORITHM_NAMES, BIDDER_NAMES, BLIND_NAMES, PRESET_NAMES

_VICTIMS = f"{BIDDER_NAMES}, {BLIND_NAMES}"
_ATTACKERS = f"{BLIND_NAMES}, sniper, best-response, {BIDDER_NAMES}"
_FILES = "Or a run folder, a stable-baselines3 .zip, or module:attribute."

ScenarioArgument = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help=f"A TOML or JSON file, or a preset: {PRESET_NAMES}."),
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
Victim = Annotated[
    str, typer.Option(metavar="P", help=f"The first seat's policy: {_VICTIMS}. {_FILES}")
]
Episodes = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Episodes against each attacker. By default, millions of rounds' worth."
    ),
]


Victims = Annotated[
    list[str] | None,
    typer.Option("--victim", metavar="P", help=f"Repeatable. {_VICTIMS}. {_FILES}"),
]
Attackers = Annotated[
    list[str] | None,
    typer.Option(
        "--attacker",
        metavar="P",
        help=f"Repeatable. {_ATTACKERS}. {_FILES} By default the scripted ones, and where it adds "
        "something the best response.",
    ),
]
Hp = Annotated[
    list[str] | None,
    typer.Option(
        "--hp", metavar="KEY=VALUE", help="Set a hyperparameter, as in ent_coef=0.02. Repeatable."
    ),
]
Trust = Annotated[
    bool,
    typer.Option("--trust", help="Allow unpickling a .zip that needs it. That can run any code."),
]
Deterministic = Annotated[
    bool, typer.Option("--deterministic", help="A network takes its likeliest action.")
]
MaxStates = Annotated[
    int, typer.Option(metavar="N", help="Skip an exact answer that has more states than this.")
]
Algo = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help=f"One of {ALGORITHM_NAMES}. By default ppo, or in a replay maskable-ppo.",
    ),
]
Resume = Annotated[
    bool,
    typer.Option(
        "--resume",
        help="Continue the run in --out, or start it. Options left out are the run's own.",
    ),
]
Replay = Annotated[
    bool,
    typer.Option(
        "--replay", help="Play windows of the imported log, instead of independent draws."
    ),
]
