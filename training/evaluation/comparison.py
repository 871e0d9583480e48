"""Compares a defender's worst case with that of the paper's policy in the same market."""

from dataclasses import replace
from typing import NamedTuple

from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.training.evaluation.verdict import only_scripts
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.results.report import Report
from pseudomarket_env.training.results.worst_case import Kind, WorstCase

_ALIKE = 0.0005
"""Two ratios that differ by less than this are not told apart."""
_NO_BELIEF = " A defence is made for her true demands, so here neither plans with her belief."


class Standing(NamedTuple):
    """The lower and upper bounds that are known on a policy's worst case."""

    found: WorstCase
    """The worst case if it is exact, or else the strongest attack."""
    proven: float | None = None
    """A proven lower bound on the worst case, if there is one."""
    only_scripts: bool = False
    """Whether `found` is an attack, and no attack made for this policy matched a ready-made one."""

    @classmethod
    def exactly(cls, ratio: float) -> "Standing":
        return cls(WorstCase(Kind.EXACT, ratio), ratio)

    def __str__(self) -> str:
        if self.found.is_exact:
            return f"has a worst case of {self.found.ratio:.3f}"
        bound = "" if self.proven is None else f" (and never below {self.proven:.3f})"
        return f"was held to {self.found.ratio:.3f} +/- {self.found.margin:.3f}{bound}"


def standing(report: Report) -> Standing:
    """Return what a report shows about its victim's worst case."""
    if report.worst.is_exact:
        return Standing.exactly(report.worst.ratio)
    proven = None if report.worst.kind is Kind.ATTACK else report.worst_case
    return Standing(report.strongest_attack, proven, only_scripts(report.results))


def beside_paper(evaluation: Evaluation, report: Report) -> tuple[float, str]:
    """Return the ratio of the paper's policy in the defender's place, and a comparison in words."""
    scenario = evaluation.scenario
    # A defender is made for the true demands, so for fairness the paper's policy is given them too,
    # in place of any `belief`. In a replay the belief stays: it is the training period, which is
    # all that the defender knows as well.
    if scenario.replay or scenario.bidders[0].belief is None:
        paper, remark = _robust_standing(evaluation, report.robust_worst_case), ""
    else:
        informed = load_scenario(scenario, **{"bidders.0.belief": None})
        paper, remark = _robust_standing(replace(evaluation, scenario=informed), None), _NO_BELIEF
    return paper.found.ratio, comparison(standing(report), paper) + remark


def _robust_standing(evaluation: Evaluation, exact: float | None) -> Standing:
    if exact is not None:
        return Standing.exactly(exact)
    robust = evaluation.victim("robust")
    opposition = evaluation.opposition(robust, evaluation.usual_attackers(robust))
    return standing(evaluation.report("robust", robust, opposition))


def comparison(defence: Standing, paper: Standing) -> str:
    """Say which of the two policies is more robust.

    An attack gives only an upper bound on a worst case. So the sentence says "is" only if one
    policy's proven figure exceeds the other's upper bound, and otherwise "did".
    """
    figures = f"it {defence}, and the paper's {paper}."
    # With few episodes, a measured ratio can fall below what is proven.
    ours, theirs = (max(each.found.ratio, each.proven or 0) for each in (defence, paper))
    lead = ours - theirs
    better, worse = (defence, paper) if lead > 0 else (paper, defence)
    at_most = worse.found.ratio + worse.found.margin
    sure = better.proven is not None and better.proven > at_most + _ALIKE
    if not sure and abs(lead) <= defence.found.margin + paper.found.margin + _ALIKE:
        return f"This defence cannot be told from the paper's policy: {figures}"
    if better.only_scripts and not sure:
        return f"Scripts alone cannot tell this defence from the paper's policy: {figures}"
    verb, doubt = ("is", "") if sure else ("did", " Stronger attacks could change that.")
    outcome = "better" if lead > 0 else "worse"
    return f"This defence {verb} {outcome} than the paper's policy: {figures}{doubt}"
