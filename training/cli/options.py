"""The arguments and options that several commands take."""

from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

import typer

from pseudomarket_env.defaults import (
    ALGORITHM_NAMES,
    BIDDER_NAMES,
    DEFAULT_MAX_STATES,
    SCRIPT_NAMES,
    SUITE_NAMES,
)


def option(
    spelling: str, explanation: str, default: Any = None, kind: Any = str, name: str = ""
) -> Parameter:
    """Declare an option or an argument, as a parameter that Typer understands.

    Args:
        spelling: How it is typed: "--flag VALUE", "--switch" or "ARGUMENT".
        explanation: Its help text.
        default: Its default. A switch always defaults to False.
        kind: The type of its value.
        name: The keyword of the command's function, if that differs from the flag.
    """
    flag, _, metavar = spelling.partition(" ")
    if not flag.startswith("--"):
        described = typer.Argument(metavar=flag, help=explanation)
    else:
        described = typer.Option(flag, metavar=metavar or None, help=explanation)
        kind, default = (kind, default) if metavar else (bool, False)
    name = name or flag.lstrip("-").replace("-", "_").lower()
    return Parameter(
        name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, described]
    )


def repeatable(spelling: str, explanation: str, name: str = "") -> Parameter:
    """Declare an option that may be given several times, and whose values form a list."""
    return option(spelling, f"{explanation} Repeatable.", None, list[str], name)


_FILES = "Or pretrained, a run folder, a stable-baselines3 .zip, or module:attribute."
_SEATED = f"{BIDDER_NAMES}, {SCRIPT_NAMES}. {_FILES}"
_VICTIMS = f"The victim's policy: {_SEATED}"

SCENARIO = option("SCENARIO", f"A TOML or JSON file, or a preset: {SUITE_NAMES}.", "telescope")
VICTIM = option("--victim P", _VICTIMS, "robust")
VICTIMS = repeatable("--victim P", _VICTIMS, "victims")
POLICY = option("--policy P", f"Every seat's policy: {_SEATED}", "robust")
SEAT = option("--seat WHO", "The victim, by her number or her name. By default the first bidder.")
SEATS = repeatable(
    "--seat N=P|WHO",
    "One seat's policy, as in 2=pacing. A number or a name alone makes that bidder the victim.",
    "seats",
)
TEAM = option("--team", "Train one network that each rival plays from her own observation.")
ATTACKERS = repeatable(
    "--attacker P",
    f"{SCRIPT_NAMES}, sniper, best-response, planner, {BIDDER_NAMES}. {_FILES} By default the "
    "scripted ones, and the best response or else the planner.",
    "attackers",
)
ALGO = option("--algo NAME", f"One of {ALGORITHM_NAMES}. By default maskable-ppo.")
HP = repeatable("--hp KEY=VALUE", "Set a hyperparameter, as in ent_coef=0.02.", "hyperparameters")
SET = repeatable(
    "--set KEY=VALUE",
    "Change a scenario key, as in reserve=1.5 or bidders.0.share=0.2.",
    "overrides",
)
SEED = option("--seed N", "The same seed gives the same report.", 0, int)
UNUSED_SEED = option("--seed N", "No effect: nothing here is random.", 0, int)
TRUST = option(
    "--trust",
    "Run the mechanism that a scenario file or a run folder names, and unpickle a policy's files. "
    "Either can run any code.",
)
JSON = option("--json", "Print the result as one JSON object.")
OUT = option(
    "--out DIR", "A new or empty folder for the run. By default, one under runs/.", kind=Path
)
OUT_IF_ASKED = option("--out DIR", "Store the run in this new or empty folder.", kind=Path)
RESUME = option(
    "--resume", "Continue the run in --out, or start it. Omitted options are read from the run."
)

RUN = (
    option("--replay", "Play windows of the imported log, instead of independent draws."),
    SET,
    SEED,
    JSON,
)
EPISODES = option(
    "--episodes N",
    "Episodes to measure on. By default, as many as a precise figure takes.",
    kind=int,
)
MEASURING = (
    EPISODES,
    option(
        "--max-states N",
        "The most states for an exact solver. A larger game gets a lower bound, or no figure.",
        DEFAULT_MAX_STATES,
        int,
    ),
    *RUN,
)
PLANNING = (
    option(
        "--planner-states N",
        "The most states for the planner, which approximates the best attack. By default it plans "
        "for about a minute, and 0 leaves it out.",
        kind=int,
    ),
    *MEASURING,
)
LEARNER_STEPS = option(
    "--learner-steps N",
    "Rounds to train an extra attacker for, where the computed attacks may be too weak. By default "
    "it trains for about two minutes, and 0 trains none.",
    kind=int,
)
WORKERS = (
    option("--workers N", "How many runs at a time. By default, one for each core.", kind=int),
    option("--ray ADDRESS", "Work on a running Ray cluster, at HOST:PORT or auto."),
)
DETERMINISTIC = option("--deterministic", "Make networks take their likeliest action, not sample.")
