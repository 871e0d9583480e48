"""Measures the ordinary ratio: what a victim gets when her rivals bid for their own demands."""

from statistics import fmean

from pseudomarket_env.agents.loading.catalog import attacker_policy
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.training.evaluation.episodes import episodes_for
from pseudomarket_env.training.evaluation.measuring import precise_means
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.seeds import Purpose, stream

ORDINARY_RIVALS = ("robust", "pacing", "proportional")
"""The policies that all the rivals play in turn. They are fixed within a version of the suite."""

_MARGIN, _MOST_ROUNDS = 0.001, 4_000_000


def ordinary_ratio(evaluation: Evaluation, victim: Policy) -> tuple[float, float]:
    """Return the victim's mean ratio over `ORDINARY_RIVALS`, and half its 95% interval's width.

    Ties are broken at random, since losing them all belongs to the worst case.
    """
    market = load_scenario(evaluation.scenario, ties="random")
    rivals = [attacker_policy(name, market) for name in ORDINARY_RIVALS]
    most = evaluation.episodes or episodes_for(market, _MOST_ROUNDS)
    seed = stream(evaluation.seed, Purpose.REPORT)
    means = precise_means(market, victim, rivals, _MARGIN, most, seed)
    # The three meet the same demands, so their errors are correlated. Averaging the margins allows
    # for the worst case, in which none of the error cancels.
    return fmean(each.mean for each in means), fmean(each.margin() for each in means)
