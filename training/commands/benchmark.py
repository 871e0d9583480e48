"""The `benchmark` command, as a function."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any, Unpack

from pseudomarket_env.agents.loading.catalog import (
    PolicySource,
    built_in_name,
    policy_name,
)
from pseudomarket_env.agents.loading.pretrained import PRETRAINED
from pseudomarket_env.errors import InputError, about, shown, suggestion, whole_number
from pseudomarket_env.notes import NoteCode
from pseudomarket_env.scenarios.suite import SUITE, SUITE_VERSION, market_keys
from pseudomarket_env.training.benchmarking import scoring
from pseudomarket_env.training.benchmarking.entries import entry_for
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.keywords import (
    JudgingKeywords,
    LoadingKeywords,
    shared_keywords,
)
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.benchmark import Benchmark, MarketReport, MarketScore
from pseudomarket_env.training.results.report import Report, coded_notes
from pseudomarket_env.training.runs.records import Folder, market_entry
from pseudomarket_env.training.runs.resuming import check_same_policies
from pseudomarket_env.training.runs.run_folder import open_run, store
from pseudomarket_env.training.sweeps.cells import calls_maker, digest_of, pack, specified
from pseudomarket_env.training.sweeps.dispatch import (
    check_same_play,
    is_finished,
    run_cells,
    working_folder,
)
from pseudomarket_env.training.sweeps.workers import MAX_WORKERS, open_workers

_PASSED_ON = (NoteCode.POLICY, NoteCode.WITHDRAWN, NoteCode.LEARNER, NoteCode.UNKNOWN)


class _Keywords(LoadingKeywords, total=False):
    episodes: int | None
    seed: int
    out: Folder | None
    progress: Progress


@shared_keywords
def benchmark(
    *,
    victim: PolicySource = "robust",
    attacker: PolicySource | None = None,
    markets: Sequence[str] | None = None,
    workers: int | None = None,
    ray: str | None = None,
    resume: bool = False,
    **keywords: Unpack[_Keywords],
) -> Benchmark:
    """Score a victim or an attacker in each market of the benchmark suite.

    Without `attacker`, the victim is scored by her worst case, beside the paper's policy and the
    shipped defender. With `attacker`, that is scored by the ratio to which it holds the victim,
    beside the shipped attacker. The limits of the solvers are fixed, so that scores from different
    machines can be compared. A market that fails is recorded, and the rest go on.

    Args:
        victim: The policy to score, or to attack: a built-in name, a run folder, a
            stable-baselines3 .zip, `module:attribute`, or a policy object. Two more forms give each
            market its own policy:

            - A function or class that makes a policy. A worker calls it with each scenario, and it
              may train.
            - A folder of runs. Each market takes the run folder or .zip that has its name, or else
              the one run there that made a policy for this side in that market.

        attacker: The attacker to score, in any of those forms. None scores the victim.
        markets: The names of the markets to score, from `pseudomarket_env.SUITE`. None means all.
        workers: How many markets to score at a time. None scores one on each core.
        ray: The address of a running Ray cluster to work on, as `HOST:PORT` or "auto". It needs the
            extra `pseudomarket-env[ray]`. None uses local processes.
        resume: Whether `out` may already hold this same run. Its finished markets are then kept,
            and the others are scored from their start. A policy that has changed is refused,
            and to tell that, a function that makes one is called again.
        episodes: How many episodes to measure on in each market, at least 2. None measures as
            precisely as `evaluate` does.
        **keywords: The options that commands share, which `shared_keywords` describes here.

    Returns:
        A `Benchmark` with a row for each market, in the suite's order.

    Raises:
        InputError: On bad input, such as a policy that fits none of the markets.

    Example:
        >>> from pseudomarket_env.training import benchmark
        >>> result = benchmark(victim="robust", markets=["duel"], episodes=20)
        >>> round(result.market("duel").ratio, 3)
        0.448
    """
    limits = scoring.LIMITS
    judging: JudgingKeywords = {"overrides": None, **keywords, **limits}  # type: ignore[typeddict-item]
    evaluations = {
        name: Evaluation.prepare(market_keys(name), judging) for name in _chosen(markets)
    }
    workers = None if workers is None else whole_number("workers", workers, 1, MAX_WORKERS)
    sides = {"victim": victim} | ({} if attacker is None else {"attacker": attacker})
    first = next(iter(evaluations.values()))
    job = {**first.loading._asdict(), "episodes": first.episodes, **limits}

    @cache
    def entry(side: str, name: str) -> PolicySource:
        with about(side):
            source = entry_for(side, sides[side], name)
        return specified(side, source, first.loading.trust)

    for side in sides:
        _check_fits_somewhere(side, partial(entry, side), evaluations)

    def digests(name: str) -> dict[str, str | None]:
        """Return the digests of a market's files. A folder of runs may grow before a resume."""
        return {market_entry(side, name): digest_of(entry(side, name)) or None for side in sides}

    def packed(name: str, command: Callable[..., Report] | None = scoring.measure) -> bytes:
        victim, *attackers = (entry(side, name) for side in sides)
        if kept and command:
            kept.add_fingerprints(digests(name))
        arguments = job | {"victim": victim, "attackers": attackers}
        return pack(command, evaluations[name].scenario, arguments, sides.values(), bool(kept))

    def row(name: str) -> MarketScore:
        if name in errors:
            return MarketScore(name, error=errors[name])
        if attacker is None:
            return scoring.victim_score(name, reports[name])
        return scoring.attacker_score(name, reports[name], policy_name(entry("attacker", name)))

    attacker_name = None if attacker is None else policy_name(attacker)
    names = {"victim": policy_name(victim), "attacker": attacker_name}
    asked: dict[str, Any] = {key: value for key, value in job.items() if key != "trust"}
    asked |= {"suite": SUITE_VERSION, "markets": list(evaluations), **names}
    asked["deterministic"] = bool(first.loading.deterministic)
    with (
        open_workers(ray, workers) as team,
        open_run(keywords["out"], "benchmark", None, resume, **asked) as kept,
        working_folder(kept) as folder,
    ):
        earlier = [name for name in evaluations if is_finished(folder, name)]
        for name in earlier:
            mend = f"Give another folder, or delete {folder.path / 'cells' / name}"
            check_same_policies(folder.path, digests(name), mend)
        in_code = [
            name for name in earlier if None in (digest_of(entry(side, name)) for side in sides)
        ]
        checking = partial(keywords["progress"], "Checking the finished markets")
        check_same_play(in_code, partial(packed, command=None), team, folder, checking)
        # The slowest come last in the suite, and starting with them keeps every worker busy.
        order, progress = list(reversed(evaluations)), keywords["progress"]
        reports, errors = run_cells(
            order, packed, team, folder, partial(progress, "Scoring"), MarketReport
        )
        played = built_in_name(victim)
        if played == PRETRAINED and first.loading.deterministic:
            played = ""  # The stored figures are of the defender who samples.
        rows = [
            scoring.beside_baselines(row(name), attacker is None, played) for name in evaluations
        ]
        notes = _notes(rows, reports)
        result = Benchmark(
            SUITE_VERSION, policy_name(victim), attacker_name, first.seed, tuple(rows), notes
        )
        return store(result, kept)


def _chosen(markets: Sequence[str] | None) -> list[str]:
    """Return the names of the chosen markets, in the suite's order."""
    asked = [markets] if isinstance(markets, str) else list(markets or SUITE)
    for name in asked:
        if name not in SUITE:
            hint = suggestion(str(name), SUITE)
            raise InputError(f"market: the suite has no {shown(name)}. {hint}")
    return [name for name in SUITE if name in asked]


def _check_fits_somewhere(
    side: str, entry: Callable[[str], PolicySource], evaluations: Mapping[str, Evaluation]
) -> None:
    """Raise `InputError` if the `entry` of every market fails there. No maker is called."""
    refusals = []
    for name, evaluation in evaluations.items():
        try:
            if not calls_maker(policy := entry(name)):
                evaluation.victim(policy) if side == "victim" else evaluation.attackers([policy])
            return
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _notes(rows: Sequence[MarketScore], reports: Mapping[str, Report]) -> tuple[str, ...]:
    """Collect the notes on the policies, and where a figure may flatter the victim."""
    markets: dict[str, list[str]] = defaultdict(list)
    for row in (row for row in rows if row.market in reports):
        notes = [text for code, text in coded_notes(reports[row.market]) if code in _PASSED_ON]
        if row.weakly_attacked:
            notes.append(
                "No attack could be computed for this victim, or none as strong as a script or "
                "the shipped attacker. So the figure may be well above her worst case, and flatter "
                "her beside the others. Train an attacker with `attack`."
            )
        for note in notes:
            markets[note].append(row.market)
    return tuple(f"In {', '.join(names)}: {note}" for note, names in markets.items())
