"""Declares each command's help text and options, without importing its implementation."""

from inspect import Parameter, Signature
from pathlib import Path
from typing import Any

import typer

from pseudomarket_env import defaults
from pseudomarket_env.training.cli import options as shared
from pseudomarket_env.training.cli.options import option, repeatable

app = typer.Typer(
    help="Attack and defend bidding policies in a credit market for a shared resource.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _command(name: str, summary: str, details: str, *parameters: Parameter) -> None:
    """Add a command that calls the function of the same name in `pseudomarket_env.training`."""

    def call(context: typer.Context, **options: Any) -> None:
        from pseudomarket_env.training.cli.running import run  # slow to import, and not for help

        # Only the options that the user typed are passed on. The others take the function's
        # defaults, or with --resume the values that the run recorded.
        sources = {key: context.get_parameter_source(key) for key in options}
        given = {key for key, source in sources.items() if source and source.name != "DEFAULT"}
        run(name.replace("-", "_"), options, given)

    # Typer reads a command's options from its signature, so one is built for it.
    context = Parameter("context", Parameter.KEYWORD_ONLY, annotation=typer.Context)
    call.__signature__ = Signature([context, *parameters, shared.TRUST])  # type: ignore[attr-defined]
    app.command(name, help=f"{summary}\n\n{details}")(call)


_command(
    "attack",
    "Train an attacker and measure it beside the scripted ones.",
    "The attacker bids for all the victim's rivals, to lower the victim's utility. To use it "
    "again, give the run's folder to `evaluate --attacker`.",
    *(shared.SCENARIO, shared.VICTIM, shared.SEAT, shared.TEAM, shared.ALGO, shared.HP),
    option(
        "--steps N",
        "Rounds to train for. By default, until it nears the worst case or stops improving.",
        kind=int,
    ),
    *(shared.DETERMINISTIC, *shared.PLANNING, shared.OUT, shared.RESUME),
)
_command(
    "evaluate",
    "Measure a victim against attackers.",
    "It trains an attacker only for a victim whose memory matters, or under a mechanism that has "
    "no exact figure in this market.",
    *(shared.SCENARIO, shared.VICTIM, shared.SEAT, shared.ATTACKERS, shared.LEARNER_STEPS),
    *(shared.DETERMINISTIC, *shared.PLANNING, shared.OUT_IF_ASKED),
)
_command(
    "defend",
    "Make a policy for the victim that is hard to attack.",
    "`evaluate --victim` and `attack --victim` take the run's folder.",
    *(shared.SCENARIO, shared.SEAT),
    option(
        "--method solve|plan|ppo",
        "Solve the game exactly, plan on a coarser grid of budgets, or train with PPO. By default, "
        "the first of these that the market allows. With plan, the default of --max-states is ten "
        "times as high.",
    ),
    option(
        "--steps N",
        f"For ppo: rounds that each side trains. By default {defaults.DEFAULT_DEFENCE_STEPS:,}.",
        kind=int,
    ),
    *(shared.HP, *shared.PLANNING, shared.OUT, shared.RESUME),
)
_command(
    "tournament",
    "Measure several victims and attackers, on the same demands.",
    "The victims are by default robust, pacing and proportional.",
    *(shared.SCENARIO, shared.VICTIMS, shared.SEAT, shared.ATTACKERS, shared.LEARNER_STEPS),
    *(shared.DETERMINISTIC, *shared.PLANNING, shared.OUT),
)
_command(
    "compare",
    "Set mechanisms side by side in one market.",
    "For each it gives the worst case of robust, that of the best policy where the game can be "
    "solved, and the welfare when all play robust.",
    shared.SCENARIO,
    repeatable(
        "--mechanism M",
        f"{defaults.MECHANISM_NAMES}, or module:attribute. By default the built-in ones.",
        "mechanisms",
    ),
    *(shared.SEAT, shared.LEARNER_STEPS, *shared.PLANNING, shared.OUT),
)
_command(
    "selfplay",
    "Train one policy in every seat, and measure the market.",
    "`evaluate --victim` and `attack --victim` take the run's folder.",
    *(shared.SCENARIO, shared.SEAT),
    option("--steps N", "Bids to train on, over all seats.", defaults.DEFAULT_SELFPLAY_STEPS, int),
    *(shared.HP, *shared.PLANNING, shared.OUT, shared.RESUME),
)
_command(
    "equilibrium",
    "Show each bidder's gain from her best reply, and NashConv.",
    "NashConv is the sum of the gains, and is 0 at a Nash equilibrium. It can be exact for two "
    "bidders and one item. Elsewhere the replies are learned, which gives a lower bound.",
    *(shared.SCENARIO, shared.POLICY, shared.SEATS),
    option("--steps N", "Rounds that a learned reply trains.", defaults.DEFAULT_REPLY_STEPS, int),
    *(shared.DETERMINISTIC, *shared.MEASURING, shared.OUT_IF_ASKED),
)
_command(
    "play",
    "Play one episode, to see what the policies do.",
    "It writes a picture of the episode and a CSV of its bids.",
    *(shared.SCENARIO, shared.VICTIM),
    option("--attacker P", "The policy of the other seats, as for evaluate.", "robust"),
    shared.SEATS,
    option("--gif", "Animate the picture."),
    *(shared.DETERMINISTIC, *shared.RUN, shared.OUT),
)
_command(
    "ideal",
    "Show each bidder's ideal utility, requests and guarantee.",
    "A bidder's ideal utility is the most that she could gain per round with no competition, if "
    "she may hold an item only for her share of the time.",
    *(shared.SCENARIO, shared.SET, shared.UNUSED_SEED, shared.JSON, shared.OUT_IF_ASKED),
)
_command(
    "reproduce",
    "Check the paper's claims in the real market.",
    "Exits 1 if one fails.",
    repeatable("--only NAME", f"Run just this one of {defaults.EXPERIMENT_NAMES}."),
    *(shared.SEED, shared.JSON, shared.OUT),
)
_command(
    "sweep",
    "Run a grid of scenario keys, victims and seeds.",
    "`sweep robustness-map` maps the victim's worst case over reserve and leak. Exits 1 if a cell "
    "fails.",
    shared.SCENARIO,
    repeatable("--grid KEY=A,B,...", "A scenario key's values, as in leak=0,0.5,1."),
    option("--run evaluate|attack", "What to do in each cell.", "evaluate", name="command"),
    *(shared.VICTIMS, shared.SEAT, shared.ATTACKERS, shared.TEAM, shared.ALGO, shared.HP),
    option("--steps N", "For attack: rounds to train for.", kind=int),
    shared.LEARNER_STEPS,
    option("--seeds N", "How many seeds, from --seed on.", 3, int),
    *(*shared.WORKERS, shared.DETERMINISTIC, *shared.PLANNING, shared.OUT, shared.RESUME),
)
_command(
    "benchmark",
    "Score a victim or an attacker in every market of the suite.",
    "P is a name such as pretrained, a folder with a run for each market, or module:function, "
    "which is called with each scenario. Exits 1 if a market fails.",
    option("--victim P", "The victim to score, or to attack.", "robust"),
    option("--attacker P", "Score this attacker, against the victim."),
    repeatable("--market NAME", f"Only this one of {defaults.SUITE_NAMES}.", "markets"),
    *(*shared.WORKERS, shared.DETERMINISTIC, shared.EPISODES, shared.SEED, shared.JSON),
    *(shared.OUT, shared.RESUME),
)
_command(
    "import-log",
    "Fit a scenario to a usage log.",
    "It reads the Standard Workload Format, the output of `sacct --parsable2`, and a CSV of "
    "bookings with a user, a start, an end or a duration, and perhaps a value.",
    option("LOG", "The file, plain or compressed.", Parameter.empty),
    option("--round TIME", "The length of a round.", defaults.DEFAULT_ROUND),
    option(
        "--top N",
        "How many users become bidders: those with a demand in the most rounds.",
        defaults.DEFAULT_TOP,
        int,
    ),
    option("--target USER", "The user who is the victim. By default, the most active one."),
    option("--items N", "How many bidders can be served at once.", 1, int),
    option("--shares equal|usage", "How the credits are divided.", "equal"),
    option(
        "--max-duration N|TIME",
        "Cap demands at this many rounds, or at a time such as 4h.",
        str(defaults.DEFAULT_LONGEST),
    ),
    option("--replay", "Make the scenario replay the log by default."),
    repeatable("--where COLUMN=VALUE", "Keep only the rows with this value, or with one of these."),
    option("--since WHEN", "Keep jobs from this date on, as 2024-03-01. Without dates, as 30d."),
    option("--until WHEN", "Keep jobs up to this date, that day included."),
    option("--user-column NAME", "The heading of the users."),
    option("--date-column NAME", "The heading of the dates, where the times have none."),
    option("--start-column NAME", "The heading of the start times."),
    option("--end-column NAME", "The heading of the end times."),
    option("--duration-column NAME", "The heading of the durations."),
    option("--value-column NAME", "The heading of the values per round."),
    option("--date-order ORDER", "day-first, month-first or year-first."),
    option("--decimal point|comma", "The decimal mark."),
    option("--time-unit UNIT", "The unit of times that are bare numbers, such as days."),
    option("--duration-unit UNIT", "The unit of durations that are bare numbers, such as minutes."),
    option("--encoding NAME", "The file's text encoding, such as cp1250."),
    option("--skip-bad-rows", "Count rows that cannot be read, and go on."),
    option("--longest-job TIME", "Drop jobs that last longer than this, as in 30d."),
    repeatable("--no-user NAME", "A name that stands for no user, or '' if none does.", "no_users"),
    *(shared.SET, shared.UNUSED_SEED, shared.JSON),
    option("--out FILE", "A new file for the scenario. By default, LOG's name + .toml.", kind=Path),
)
