"""The `compare` command, as a function."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from pseudomarket_env.agents.loading.catalog import OFF_GRID, off_the_grid
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.solvers.defence.maxmin import solve_maxmin
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.errors import InputError, UnavailableError, about, shown
from pseudomarket_env.mechanisms.catalog import BUILT_IN, DEFAULT, NamedMechanism, find_mechanism
from pseudomarket_env.mechanisms.interface import Mechanism
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.overrides import plain_key
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.bounds import exact_bounds
from pseudomarket_env.training.evaluation.certificates import checked
from pseudomarket_env.training.evaluation.episodes import episodes_for
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation, Opposition
from pseudomarket_env.training.evaluation.welfare import episode_totals, everyone, outcome
from pseudomarket_env.training.keywords import PlanningKeywords, scenario_of, shared_keywords
from pseudomarket_env.training.learning.last_resort import attacked, learner_limit
from pseudomarket_env.training.results.mechanisms import Comparison, MechanismRow
from pseudomarket_env.training.results.report import Report, coded_notes
from pseudomarket_env.training.results.worst_case import Kind, WorstCase, best_figure
from pseudomarket_env.training.runs.resuming import mechanism_digests
from pseudomarket_env.training.runs.run_folder import open_run, store
from pseudomarket_env.training.seeds import Purpose, stream

MAX_MECHANISMS = 100

_WELFARE_BIDS = 8_000_000
_SOLVED = 5e-4
"""A policy is called the best if no other can have a worst case that is higher by so much."""
_ON_THE_WORST_CASE = (
    NoteCode.NO_WORST_CASE,
    NoteCode.SCOPE,
    NoteCode.WITHDRAWN,
    NoteCode.LEARNER,
    NoteCode.REPLAY,
    NoteCode.IMPORTED,
    NoteCode.IMPORT_WARNING,
)


@shared_keywords
def compare(
    scenario: ScenarioSource = "telescope",
    *,
    mechanisms: Sequence[str | Mechanism] | None = None,
    learner_steps: int | None = None,
    **keywords: Unpack[PlanningKeywords],
) -> Comparison:
    """Compare allocation mechanisms in one market, by worst case and by welfare.

    For each mechanism this finds three figures: the victim's worst case if she plays "robust", the
    best worst case that any policy has where the game can be solved, and the welfare when every
    bidder plays "robust".

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        mechanisms: The mechanisms to compare, at most 100. Each is a built-in name,
            `module:attribute`, or a `Mechanism`. None means all the built-in ones ("first-price",
            "second-price", "max-min-fair", "quota" and "round-robin") and the scenario's own.
        learner_steps: How many rounds an attacker trains for, under a mechanism other than the
            paper's that leaves no exact worst case. None trains for about two minutes, but not at
            all if `planner_states` is 0. With 0, nothing is trained.
        episodes: How many episodes to measure attacks and welfare on, at least 2. None measures
            attacks as precisely as `evaluate` does, and welfare on about 8 million bids.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        A `Comparison` with a row for each mechanism.

    Raises:
        InputError: On bad input, before any work.

    Example:
        >>> from pseudomarket_env.training import compare
        >>> result = compare("duel", mechanisms=["quota"], overrides={"rounds": 10}, episodes=20)
        >>> round(result.row("quota").best_ratio, 3)
        0.273
    """
    given = scenario_of(scenario, keywords)
    with about("mechanism"):
        chosen = _chosen(mechanisms, given.mechanism)
        overridden = "mechanism" in map(plain_key, keywords["overrides"] or ())
        if overridden and given.mechanism not in chosen:
            raise InputError(f"{given.mechanism} is set, but is not among those to compare.")
    markets = [load_scenario(given, mechanism=each) for each in chosen]
    as_loaded: PlanningKeywords = keywords | {"overrides": None, "seat": None}
    evaluations = [Evaluation.prepare(market, as_loaded) for market in markets]
    first, base = evaluations[0], load_scenario(given, mechanism=DEFAULT)
    steps = learner_limit(learner_steps, first, usual=True)
    asked = first.asked() | {"mechanisms": chosen, "learner_steps": learner_steps}
    asked |= mechanism_digests(chosen)
    with open_run(keywords["out"], "compare", base, False, **asked) as folder:
        rows, contradicted, concerned = [], False, defaultdict[str, list[str]](list)
        for market, evaluation in zip(markets, evaluations, strict=True):
            named = replace(evaluation, progress=partial(_progress_of, evaluation))
            report = _robust_report(named, steps)
            best, notes = _best_policy(named)
            notes += _undercut("`robust`", report)
            rows.append(_row(market, named, report, best))
            contradicted |= report.failed
            kept = (
                note for note in (*coded_notes(report), *notes) if note.code in _ON_THE_WORST_CASE
            )
            for text in dict.fromkeys(note.text for note in kept):
                concerned[text].append(market.mechanism)
        texts = tuple(
            text if len(names) == len(rows) else f"{', '.join(names)}: {text}"
            for text, names in concerned.items()
        )
        return store(Comparison(base, first.seed, tuple(rows), texts, contradicted), folder)


def _chosen(sources: Sequence[str | Mechanism] | None, own: NamedMechanism) -> list[NamedMechanism]:
    if sources is None:
        return [*BUILT_IN.values(), *[own] * (not own.is_built_in)]
    listed = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not 1 <= len(listed) <= MAX_MECHANISMS:
        raise InputError(f"give 1 to {MAX_MECHANISMS}, not {len(listed):,}.")
    chosen = list(map(find_mechanism, listed))
    if repeated := [each for each in chosen if chosen.count(each) > 1]:
        raise InputError(
            f"{shown(repeated[0])} is given twice. If they differ, give each Mechanism a name."
        )
    return chosen


def _progress_of(evaluation: Evaluation, task: str, fraction: float) -> None:
    evaluation.progress(f"{task}, {evaluation.scenario.mechanism}", fraction)


def _robust_report(evaluation: Evaluation, steps: int | None) -> Report:
    """Return the report that `evaluate` would give for the policy "robust"."""
    policy = evaluation.victim("robust")
    found = attacked(evaluation, policy, evaluation.usual_attackers(policy), steps)
    return evaluation.report("robust", policy, found.opposition, found.training)


def _best_policy(evaluation: Evaluation) -> tuple[WorstCase | None, list[Note]]:
    """Solve for the best policy. Return its worst case, checked against play, and any notes."""
    try:
        advance = partial(evaluation.progress, "Solving")
        solved = solve_maxmin(evaluation.scenario, evaluation.max_states, advance)
    except UnavailableError as reason:
        return None, [Note(NoteCode.NO_WORST_CASE, f"No best policy: {reason}.")]
    scenario, progress = evaluation.scenario, evaluation.progress
    bounds = exact_bounds(scenario, solved.policy, evaluation.max_states, False, progress)
    bounds = checked(bounds, scenario, solved.policy, evaluation.seed, progress)
    notes = [note._replace(text=f"The best policy: {note.text}") for note in bounds.notes]
    if bounds.worst is None:
        return None, notes
    # Against several rivals, a policy may do better than any can against their pooled credits.
    doubt = len(scenario.seats) > 2 or solved.upper - solved.lower > _SOLVED
    proven = WorstCase.computed(bounds.worst.ratio, doubt, scenario.mechanism.has_prices_between)
    if not (proven and proven.on_grid and bounds.responder):
        return proven, []
    moved: dict[str, Attacker] = {name: off_the_grid(bounds.responder, name) for name in OFF_GRID}
    report = evaluation.report("best", solved.policy, Opposition(bounds, moved, []))
    return best_figure(proven, report.strongest_attack), _undercut("The best policy", report)


def _undercut(name: str, report: Report) -> list[Note]:
    """Return a note with the figure on the grid, if the table shows a lower one in its place."""
    if report.worst_case is None or report.worst.kind is not Kind.ATTACK:
        return []
    text = f"{name} keeps {report.worst_case:.4f} against rivals who keep to the price grid."
    return [Note(NoteCode.SCOPE, text)]


def _row(
    market: Scenario, evaluation: Evaluation, report: Report, best: WorstCase | None
) -> MechanismRow:
    """Make a mechanism's row. Welfare is measured in `market`, under the user's own tie rule."""
    market = in_period(market, "evaluation")
    episodes = evaluation.episodes or episodes_for(
        market, _WELFARE_BIDS // min(len(market.seats), 20)
    )
    lineup = everyone(market, partial(RobustBidder, market))
    batches = episode_totals(market, lineup, episodes, stream(evaluation.seed, Purpose.REPORT))
    welfare = outcome("robust", market, batches).welfare
    ideal = sum(ideal_plan(market, seats.start).utility * len(seats) for seats in market.groups)
    worst = report.worst
    return MechanismRow(
        mechanism=str(market.mechanism),
        robust_ratio=worst.ratio,
        best_ratio=best.ratio if best else None,
        certified=worst.kind is not Kind.ATTACK,
        welfare_ratio=welfare.mean / ideal,
        robust_is_lower_bound=worst.kind is Kind.LOWER_BOUND,
        robust_margin=worst.margin,
        attacker=worst.attacker,
        best_is_lower_bound=best is not None and best.kind is Kind.LOWER_BOUND,
        on_grid=market.mechanism.has_prices_between,
        best_attacker=best.attacker if best else None,
        best_margin=best.margin if best else 0.0,
        welfare_margin=(welfare.high - welfare.mean) / ideal,
    )
