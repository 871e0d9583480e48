"""Whether a defence is more robust than the paper's policy in the same market."""

from typing import NamedTuple

from pseudomarket_env.agents.loading.catalog import SCRIPTED
from pseudomarket_env.training.evaluation.victim_evaluation import Evaluation
from pseudomarket_env.training.results.report import Report

_ALIKE = 0.0005


class Standing(NamedTuple):
    """What is known of a policy's worst case."""

    ratio: float
    """The worst case if it is exact, or else her ratio against the strongest attack found."""
    margin: float = 0.0
    proven: float | None = None
    """It is no lower than this."""
    only_scripts: bool = False

    def __str__(self) -> str:
        if self.proven == self.ratio:
            return f"has a worst case of {self.ratio:.3f}"
        bound = "" if self.proven is None else f" (and never below {self.proven:.3f})"
        return f"was held to {self.ratio:.3f} +/- {self.margin:.3f}{bound}"


def standing(report: Report) -> Standing:
    """The victim's, by her report."""
    if report.worst_case is not None and not report.worst_case_is_lower_bound:
        return Standing(report.worst_case, proven=report.worst_case)
    only_scripts = all(row.attacker in SCRIPTED for row in report.results)
    row = min(report.results, key=lambda row: row.ratio)
    return Standing(row.ratio, row.high - row.ratio, report.worst_case, only_scripts)


def robust_standing(evaluation: Evaluation, report: Report) -> Standing:
    """The paper's policy's, in the report's market. Without an exact figure, it is attacked."""
    if report.robust_worst_case is not None:
        return Standing(report.robust_worst_case, proven=report.robust_worst_case)
    robust = evaluation.victim("robust")
    opposition = evaluation.opposition(robust, evaluation.usual_attackers(robust))
    return standing(evaluation.report("robust", robust, opposition))


def comparison(defence: Standing, paper: Standing) -> str:
    """An attack bounds a worst case from above, so only a proof can show the better one."""
    figures = f"it {defence}, and the paper's {paper}."
    lead = defence.ratio - paper.ratio
    if abs(lead) <= defence.margin + paper.margin + _ALIKE:
        return f"This defence cannot be told from the paper's policy: {figures}"
    better, worse = (defence, paper) if lead > 0 else (paper, defence)
    sure = better.proven is not None and better.proven > worse.ratio + worse.margin
    if better.only_scripts and not sure:
        return f"Scripts alone cannot tell this defence from the paper's policy: {figures}"
    verb, doubt = ("is", "") if sure else ("did", " Stronger attacks could change that.")
    outcome = "better" if lead > 0 else "worse"
    return f"This defence {verb} {outcome} than the paper's policy: {figures}{doubt}"
