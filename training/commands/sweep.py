"""The `sweep` command, as a function."""

import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

from pseudomarket_env.agents.loading.catalog import (
    PolicySource,
    distinct_names,
    policy_name,
)
from pseudomarket_env.errors import InputError, about, shown, suggestion, whole_number
from pseudomarket_env.mechanisms.catalog import find_mechanism
from pseudomarket_env.scenarios.labels import seat_names
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.overrides import name_one_value, plain_key
from pseudomarket_env.training.commands.attack import attack
from pseudomarket_env.training.commands.evaluate import evaluate
from pseudomarket_env.training.evaluation.victim_evaluation import (
    Evaluation,
    as_list,
)
from pseudomarket_env.training.keywords import (
    JudgingKeywords,
    load_options,
    overrides_and_seat,
    scenario_of,
    shared_keywords,
)
from pseudomarket_env.training.learning.last_resort import checked_learner_steps
from pseudomarket_env.training.learning.settings import attacker_training
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.results.sweep import Cell, Sweep
from pseudomarket_env.training.runs.records import FINGERPRINTS
from pseudomarket_env.training.runs.resuming import mechanism_digests
from pseudomarket_env.training.runs.run_folder import open_run, store
from pseudomarket_env.training.seeds import MAX_SEED
from pseudomarket_env.training.sweeps.cells import calls_maker, digest_of, pack, specified
from pseudomarket_env.training.sweeps.dispatch import check_same_play, run_cells, working_folder
from pseudomarket_env.training.sweeps.summary import completed
from pseudomarket_env.training.sweeps.workers import MAX_WORKERS, open_workers

MAX_CELLS = 100_000

_COMMANDS: dict[str, Callable[..., Report]] = {"evaluate": evaluate, "attack": attack}
# On a short horizon no reserve reaches 1/2, and the map would have no contour.
_MAP_ROUNDS = 2000
_MAP_GRID = {
    "reserve": [1.2, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0, 2.2, 2.5, 3.0],
    "leak": [0, 0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.7, 1],
}


@shared_keywords
def sweep(
    scenario: ScenarioSource = "telescope",
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    command: str = "evaluate",
    victims: Sequence[PolicySource] | None = None,
    attackers: Sequence[PolicySource] | None = None,
    seeds: int = 3,
    algo: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    team: bool = False,
    learner_steps: int | None = None,
    workers: int | None = None,
    ray: str | None = None,
    resume: bool = False,
    **keywords: Unpack[JudgingKeywords],
) -> Sweep:
    """Run `evaluate` or `attack` over a grid of scenario keys, victims and seeds, in parallel.

    One run, for one point of the grid, one victim and one seed, is called a cell. A sweep has at
    most 100,000 of them. A cell that fails is recorded, and the rest go on.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`. The name "robustness-map" stands for `duel` with 2,000 rounds and a
            grid of its own over `reserve` and `leak`.
        grid: The values to try for each scenario key, such as `{"reserve": [1.5, 2, 3]}`. Every
            combination is a point. Any key but `ties`, `period` and those of `overrides` may be
            swept. The values are applied before `seat`. None gives a single point.
        command: What each cell runs, "evaluate" or "attack".
        victims: The policies to measure. Each is a built-in name, a run folder, a stable-baselines3
            .zip, `module:attribute`, or a policy object. None means "robust" alone. A function or
            class that makes a policy is called once in each cell, with the global random generators
            seeded by the cell's seed.
        attackers: For "evaluate", the attackers. None means the default attackers of `evaluate`.
        seeds: How many seeds to run for each point and victim.
        algo: For "attack", the algorithm. None means "maskable-ppo".
        hyperparameters: For "attack", changes to the algorithm's defaults. None changes nothing.
        steps: For "attack", how many rounds each cell trains for. None lets `attack` decide.
        team: For "attack", whether to train a team whose rivals each bid from their own
            observation.
        learner_steps: For "evaluate", how many rounds an extra attacker trains for where computed
            attacks are not enough. None lets `evaluate` decide, and 0 trains none.
        workers: How many cells to run at a time. None runs one on each core.
        ray: The address of a running Ray cluster to work on, as `HOST:PORT` or "auto". It needs the
            extra `pseudomarket-env[ray]`. None uses local processes.
        resume: Whether `out` may already hold this same sweep. Its finished cells are then kept,
            and the others are run from their start. The other arguments must match the run's.
        seed: The first seed. The others follow it in steps of 1.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        A `Sweep` with every cell, and the mean ratios across seeds.

    Raises:
        InputError: On bad input, before any cell runs. That includes a policy that fits no point of
            the grid, unless a function or class makes it.

    Example:
        >>> from pseudomarket_env.training import sweep
        >>> grid = {"reserve": [1.5, 2]}
        >>> result = sweep("duel", grid=grid, attackers=["blocker"], seeds=1, episodes=20)
        >>> [(row.values, round(row.worst_case, 3)) for row in result.rows]
        [((1.5,), 0.452), ((2,), 0.448)]
    """
    if isinstance(scenario, str) and scenario == "robustness-map":
        scenario, grid = load_scenario("duel", rounds=_MAP_ROUNDS), {**_MAP_GRID, **(grid or {})}
        if command == "evaluate":
            attackers, keywords["episodes"] = (
                attackers or ["blocker", "sniper"],
                keywords["episodes"] or 200,
            )
    # The victim is moved to the front only once the grid's keys have been applied.
    overrides, keywords["seat"] = overrides_and_seat(keywords)
    base = scenario_of(scenario, keywords | {"overrides": overrides, "seat": None})
    axes = _checked_grid(grid or {})
    for key, swept in itertools.product(overrides, axes):
        if name_one_value(base, key, swept):
            raise InputError(f"{key} is both set and swept. Give it in one place.")
    named = distinct_names(as_list(victims) or ["robust"])
    seeds = whole_number("seeds", seeds, 1, MAX_CELLS)
    seed = whole_number("seed", keywords["seed"], 0, MAX_SEED - MAX_CELLS)
    if (count := math.prod(map(len, axes.values())) * len(named) * seeds) > MAX_CELLS:
        raise InputError(f"This sweep has {count:,} cells, and the limit is {MAX_CELLS:,}.")
    workers = None if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)
    job = _job(command, as_list(attackers), algo, hyperparameters, steps, learner_steps)
    if team and command != "attack":
        raise InputError("team is for attack. Add --run attack.")
    job |= {"team": True} if team else {}
    loading = load_options(keywords)
    job |= {"episodes": keywords["episodes"], "max_states": keywords["max_states"]}
    job |= {"deterministic": loading.deterministic, "planner_states": keywords["planner_states"]}

    def evaluation_at(values: Sequence[Any]) -> Evaluation:
        point = dict(zip(axes, values, strict=True))
        return Evaluation.prepare(base, keywords | {"overrides": point})

    policies = {name: specified("victim", source, loading.trust) for name, source in named.items()}
    rivals = [specified("attacker", source, loading.trust) for source in as_list(attackers)]

    def packed(name: str, run: Callable[..., Report] | None = _COMMANDS[command]) -> bytes:
        cell = cells[int(name)]
        arguments = job | {"victim": policies[cell.victim], "seed": cell.seed}
        arguments |= {"attackers": rivals} if rivals else {}
        sources = [named[cell.victim], *as_list(attackers)]
        return pack(run, evaluation_at(cell.values).scenario, arguments, sources, bool(kept))

    points = list(itertools.product(*axes.values()))
    bidders = {seat_names(evaluation_at(values).scenario)[0]: None for values in points}
    seat = keywords["seat"]
    if seat is not None and len(bidders) > 1:
        first, second, *_ = bidders
        raise InputError(
            f"seat: {shown(seat)} is {shown(first)} at one point of the grid, and {shown(second)} "
            "at another. Give the victim an entry and a name of her own, and use that name."
        )
    moved = len(bidders) == 1 and (seat is not None or base.first_agent)
    _check_policies(map(evaluation_at, points), list(policies.values()), rivals)
    everyone = [*policies.values(), *rivals]
    hashes = {policy_name(each): digest_of(each) or None for each in everyone}
    places = itertools.product(points, named, range(seed, seed + seeds))
    cells = tuple(Cell(f"{number:05}", *place) for number, place in enumerate(places))

    asked = job | {"attackers": [policy_name(each) for each in as_list(attackers)]}
    asked |= {"victims": [policy_name(each) for each in named.values()], "run": command}
    asked |= {"grid": axes, "keys": list(axes), "seed": seed, "seeds": seeds}
    asked |= {"seat": seat if isinstance(seat, str | None) else int(seat), "team": team or None}
    asked |= {"deterministic": bool(loading.deterministic), FINGERPRINTS: hashes}
    asked |= mechanism_digests(value for values in axes.values() for value in values)
    with (
        open_workers(ray, workers) as pool,
        open_run(keywords["out"], "sweep", base, resume, **asked) as kept,
        working_folder(kept) as folder,
    ):
        played = [
            cell.name for cell in cells if None in map(digest_of, [policies[cell.victim], *rivals])
        ]
        checking = partial(keywords["progress"], "Checking the finished cells")
        check_same_play(played, partial(packed, run=None), pool, folder, checking)
        advance = partial(keywords["progress"], "Sweeping")
        outcome = run_cells([cell.name for cell in cells], packed, pool, folder, advance, Report)
        plan = Sweep(base, command, axes, (), cells, bidder=next(iter(bidders)) if moved else None)
        return store(completed(plan, *outcome), kept)


def _checked_grid(grid: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    axes = {}
    for key, values in grid.items():
        with about(f"grid: {key}"):
            if plain_key(key) in ("ties", "period"):
                raise InputError("commands set this key themselves, so it cannot be swept.")
            try:
                if len(values) > MAX_CELLS or isinstance(values, str | Mapping) or not len(values):
                    raise ValueError
                if plain_key(key) != "mechanism":
                    text = json.dumps(list(values), allow_nan=False, default=_plain)
            except (AttributeError, TypeError, ValueError):
                raise InputError(
                    f"give a list of 1 to {MAX_CELLS:,} finite values, not {shown(values)}."
                ) from None
            # A mechanism is loaded once, so that no cell sees a later edit of its file.
            swept = plain_key(key) == "mechanism"
            axes[key] = list(map(find_mechanism, values)) if swept else json.loads(text)
            looks = {v if isinstance(v, int | float) else json.dumps(v) for v in axes[key]}
            if len(looks) < len(axes[key]):
                raise InputError("give each value once.")
    return axes


def _plain(value: Any) -> Any:
    return value.tolist()


def _job(
    command: str,
    attackers: list[PolicySource],
    algo: str | None,
    hyperparameters: Mapping[str, Any] | None,
    steps: int | None,
    learner_steps: int | None,
) -> dict[str, Any]:
    """Check the options that belong to only one of the two commands, and return its arguments."""
    if command not in _COMMANDS:
        raise InputError(f"run: no command {shown(command)}. {suggestion(str(command), _COMMANDS)}")
    if command == "evaluate":
        if algo or hyperparameters or steps is not None:
            raise InputError("algo, hyperparameters and steps are for attack. Add --run attack.")
        return {"attackers": attackers, "learner_steps": checked_learner_steps(learner_steps)}
    if learner_steps is not None:
        raise InputError("learner_steps is for evaluate. For attack, give steps.")
    if attackers:
        raise InputError("attack trains its own attacker. Leave out the attackers.")
    steps, settings = attacker_training(steps, algo, hyperparameters)
    return {"steps": steps, **settings.asked()}


def _check_policies(
    evaluations: Iterable[Evaluation], victims: list[PolicySource], attackers: list[PolicySource]
) -> None:
    """Raise `InputError` if a policy fits no point of the grid.

    A policy that fits some points is accepted, and only its cells at the other points fail. A maker
    may train for long, so it is called only in its cells.
    """
    tries: list[Callable[[Evaluation], object]] = [
        *(partial(Evaluation.victim, source=each) for each in victims if not calls_maker(each)),
        partial(
            Evaluation.attackers, sources=[each for each in attackers if not calls_maker(each)]
        ),
    ]
    # The tries that have not gone through yet, each with its first error.
    unproven: dict[Callable[[Evaluation], object], InputError | None] = dict.fromkeys(tries)
    for evaluation in evaluations:
        for attempt in list(unproven):
            try:
                attempt(evaluation)
                del unproven[attempt]
            except InputError as error:
                unproven[attempt] = unproven[attempt] or error
        if not unproven:
            return
    raise next(error for error in unproven.values() if error)
