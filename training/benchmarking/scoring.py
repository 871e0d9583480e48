"""One market of the benchmark: how it is measured on a worker, and the row that results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from pseudomarket_env.agents.global_generators import seed_globals
from pseudomarket_env.agents.loading.catalog import BEST_RESPONSE, PolicySource, policy_name
from pseudomarket_env.agents.loading.pretrained import PRETRAINED, baselines
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.benchmarking.entries import shipped
from pseudomarket_env.training.evaluation.comparison import standing
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.keywords import JudgingKeywords, shared_keywords
from pseudomarket_env.training.learning import against_memory
from pseudomarket_env.training.results.benchmark import MarketScore
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.results.worst_case import stored_fields

LIMITS = {"max_states": 50_000_000, "planner_states": 100_000_000}
"""The suite's own, so that every policy meets the same attack on every machine."""

_ENTRY = "the attacker entered"


@shared_keywords
def measure(
    scenario: Scenario,
    *,
    victim: PolicySource,
    attackers: Sequence[PolicySource] = (),
    **keywords: Unpack[JudgingKeywords],
) -> Report:
    """The victim against the shipped attacker, and one of the user's or else the usual ones."""
    evaluation = Evaluation.prepare(scenario, keywords)
    rivals = evaluation.attackers([shipped(scenario, evaluation.loading)])
    # A maker may train, and then the seed fixes that too. The worker's process is ours.
    seed_globals(evaluation.seed)
    policy = evaluation.victim(victim)
    entered = dict(zip([_ENTRY], evaluation.attackers(attackers).values(), strict=False))
    rivals |= entered or evaluation.usual_attackers(policy)
    if entered:
        opposition, training = evaluation.opposition(policy, rivals), None
        if _ENTRY not in opposition.attackers:
            raise InputError(
                " ".join(n.text for n in [*opposition.bounds.notes, *opposition.notes])
            )
    else:
        # The steps are a count and not a time, like `LIMITS`.
        found = against_memory.attacked(evaluation, policy, rivals, against_memory.STEPS)
        opposition, training = found.opposition, found.training
    return evaluation.report(policy_name(victim), policy, opposition, training)


def victim_score(market: str, report: Report) -> MarketScore:
    """Her exact worst case, or else the strongest attack found."""
    found, _, only_scripts = standing(report)
    if found.is_exact:
        return replace(_bounds(market, report), ratio=found.ratio, attacker=BEST_RESPONSE)
    return replace(
        _bounds(market, report),
        ratio=found.ratio,
        margin=found.margin,
        attacker=found.attacker,
        weakly_attacked=only_scripts,
    )


def attacker_score(market: str, report: Report, name: str) -> MarketScore:
    """Beside the shipped attacker, on the same episodes."""
    row, other = report.result(_ENTRY), report.result(PRETRAINED)
    return replace(
        _bounds(market, report),
        ratio=row.ratio,
        margin=row.high - row.ratio,
        attacker=name,
        gap_closed=row.gap_closed,
        gap_margin=row.gap_margin,
        pretrained_ratio=other.ratio,
        pretrained_margin=other.high - other.ratio,
    )


def _bounds(market: str, report: Report) -> MarketScore:
    return MarketScore(
        market,
        victim=report.victim,
        **stored_fields(report.proven),
        error=report.verdict if report.failed else None,
    )


def beside_baselines(row: MarketScore, of_victim: bool) -> MarketScore:
    """With the figures that were stored when the shipped policies were made."""
    stored = baselines(row.market)
    names = ["robust_ratio", "robust_margin", "game_value"]
    names += ["pretrained_ratio", "pretrained_margin"] * of_victim
    return replace(row, **{name: stored[name] for name in names})
