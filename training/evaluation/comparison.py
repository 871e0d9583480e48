"""Whether a defence is more robust than the paper's policy in the same market."""

from dataclasses import replace
from typing import NamedTuple

from pseudomarket_env.agents.loading.catalog import SCRIPTED
from pseudomarket_env.agents.loading.pretrained import PRETRAINED
from pseudomarket_env.scenarios.loading import load_scenario
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.results.report import Report

_ALIKE = 0.0005
_READY_MADE = (*SCRIPTED, PRETRAINED)
_NO_BELIEF = " A defence is made for her true demands, so here neither plans with her belief."


class Standing(NamedTuple):
    """What is known of a policy's worst case."""

    ratio: float
    """The worst case if it is exact, or else her ratio against the strongest attack found."""
    margin: float = 0.0
    proven: float | None = None
    """It is no lower than this."""
    only_scripts: bool = False
    """No attack that was made for her did as well as the scripts and the shipped attacker."""
    attacker: str | None = None
    """The strongest, unless `ratio` is exact."""

    def __str__(self) -> str:
        if self.proven == self.ratio:
            return f"has a worst case of {self.ratio:.3f}"
        bound = "" if self.proven is None else f" (and never below {self.proven:.3f})"
        return f"was held to {self.ratio:.3f} +/- {self.margin:.3f}{bound}"


def standing(report: Report) -> Standing:
    """The victim's, by her report."""
    if report.worst_case is not None and not report.worst_case_is_lower_bound:
        return Standing(report.worst_case, proven=report.worst_case)
    row = min(report.results, key=lambda row: row.ratio)
    strongest = [each.attacker for each in report.results if each.low <= row.high]
    only_scripts = all(name in _READY_MADE for name in strongest)
    return Standing(row.ratio, row.high - row.ratio, report.worst_case, only_scripts, row.attacker)


def beside_paper(evaluation: Evaluation, report: Report) -> tuple[float, str]:
    """The ratio of the paper's policy in the defence's place, and how the two compare."""
    scenario = evaluation.scenario
    # In a replay her belief is the training period, which is all that a defence knows too.
    if scenario.replay or scenario.bidders[0].belief is None:
        paper, remark = _robust_standing(evaluation, report.robust_worst_case), ""
    else:
        informed = load_scenario(scenario, **{"bidders.0.belief": None})
        paper, remark = _robust_standing(replace(evaluation, scenario=informed), None), _NO_BELIEF
    return paper.ratio, comparison(standing(report), paper) + remark


def _robust_standing(evaluation: Evaluation, exact: float | None) -> Standing:
    if exact is not None:
        return Standing(exact, proven=exact)
    robust = evaluation.victim("robust")
    opposition = evaluation.opposition(robust, evaluation.usual_attackers(robust))
    return standing(evaluation.report("robust", robust, opposition))


def comparison(defence: Standing, paper: Standing) -> str:
    """An attack bounds a worst case from above, so only a proof can show the better one."""
    figures = f"it {defence}, and the paper's {paper}."
    # With few episodes, a measured ratio can fall below what is proven.
    lead = max(defence.ratio, defence.proven or 0) - max(paper.ratio, paper.proven or 0)
    better, worse = (defence, paper) if lead > 0 else (paper, defence)
    sure = better.proven is not None and better.proven > worse.ratio + worse.margin + _ALIKE
    if not sure and abs(lead) <= defence.margin + paper.margin + _ALIKE:
        return f"This defence cannot be told from the paper's policy: {figures}"
    if better.only_scripts and not sure:
        return f"Scripts alone cannot tell this defence from the paper's policy: {figures}"
    verb, doubt = ("is", "") if sure else ("did", " Stronger attacks could change that.")
    outcome = "better" if lead > 0 else "worse"
    return f"This defence {verb} {outcome} than the paper's policy: {figures}{doubt}"
