"""One market of the benchmark: how it is measured on a worker, and the row that results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from pseudomarket_env.agents.loading.catalog import BEST_RESPONSE, PolicySource, policy_name
from pseudomarket_env.agents.loading.pretrained import PRETRAINED, SHIPPED, baselines
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.benchmarking.ordinary import ordinary_ratio
from pseudomarket_env.training.evaluation.comparison import standing
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.keywords import JudgingKeywords, shared_keywords
from pseudomarket_env.training.learning import last_resort
from pseudomarket_env.training.results.benchmark import MarketReport, MarketScore
from pseudomarket_env.training.results.worst_case import stored_fields

LIMITS = {"max_states": 50_000_000, "planner_states": 100_000_000}
"""The solvers' limits. They are fixed, so that a policy meets the same attack on any machine."""

_ENTRY = "the attacker entered"


@shared_keywords
def measure(
    scenario: Scenario,
    *,
    victim: PolicySource,
    attackers: Sequence[PolicySource] = (),
    **keywords: Unpack[JudgingKeywords],
) -> MarketReport:
    """Evaluate the victim in one market, on a worker.

    She meets the shipped attacker, and either the user's attacker or else the default ones.
    """
    evaluation = Evaluation.prepare(scenario, keywords)
    rivals = evaluation.attackers([SHIPPED])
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
        # As with `LIMITS`, the steps are fixed, so they do not depend on the machine's speed.
        found = last_resort.attacked(evaluation, policy, rivals, last_resort.STEPS)
        opposition, training = found.opposition, found.training
    report = evaluation.report(policy_name(victim), policy, opposition, training)
    ratio, margin = ordinary_ratio(evaluation, policy)
    return MarketReport(**vars(report), ordinary_ratio=ratio, ordinary_margin=margin)


def victim_score(market: str, report: MarketReport) -> MarketScore:
    """Score a victim by her exact worst case, or else by the strongest attack found."""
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


def attacker_score(market: str, report: MarketReport, name: str) -> MarketScore:
    """Score the user's attacker, beside the shipped attacker on the same episodes."""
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


def _bounds(market: str, report: MarketReport) -> MarketScore:
    return MarketScore(
        market,
        victim=report.victim,
        **stored_fields(report.proven),
        error=report.verdict if report.failed else None,
        ordinary_ratio=report.ordinary_ratio,
        ordinary_margin=report.ordinary_margin,
    )


def beside_baselines(row: MarketScore, of_victim: bool, victim: str) -> MarketScore:
    """Add to a row the baselines that were stored when the shipped policies were made.

    `of_victim` says whether the victim is the side that is scored. `victim` is the name of her
    policy, if that is built in or shipped.
    """
    stored = baselines(row.market)
    names = ["robust_ratio", "robust_margin", "game_value"]
    names += ["robust_ordinary_ratio", "pretrained_ordinary_ratio"]
    names += ["pretrained_ratio", "pretrained_margin"] * of_victim
    figures = {name: stored[name] for name in names}
    if not of_victim and victim in ("robust", PRETRAINED):
        # An attacker that is trained against the shipped defender can do better than the planner.
        best = "robust" if victim == "robust" else "best_known"
        figures |= {f"best_known_{part}": stored[f"{best}_{part}"] for part in ("ratio", "margin")}
    return replace(row, **figures)
