"""Decides when an attacker that trains in stages has trained enough."""

from collections.abc import Callable, Sequence

from pseudomarket_env.training.evaluation.bounds import Bounds
from pseudomarket_env.training.evaluation.estimates import Estimate

STAGE_ENDS = (500_000, 2_000_000, 6_000_000, 16_000_000)
"""The step at which each stage ends. Each restarts the learning rate and exploration bonus."""
AT_THE_LIMIT = "it reached the end of its last stage. --steps can set more"

_FIRST_PLATEAU = 3
"""The first stage at which no gain can stop training. Earlier, the critic may just be behind."""
_NEGLIGIBLE, _CLOSE, _CLOSE_FOR_A_TEAM = 0.01, 0.03, 0.15
"""Fractions of the gap, which is the victim's idle ratio minus her worst case."""


def reason_to_stop(
    stages: Sequence[Estimate], bounds: Bounds, others: Callable[[], Estimate], team: bool = False
) -> str | None:
    """Return why training should stop after the latest stage, or None to go on.

    Training stops if the victim's ratio is within sampling error of her worst case, or of a lower
    bound on it, or of another attack that shows the bound to be tight.

    It also stops after a stage that gains nothing, unless the learner has stalled. It has stalled
    if it is clearly short of the exact worst case, or behind another attacker. Without an exact
    worst case, merely matching another attacker counts as a stall too, because learners tend to
    settle for a while on the attack of a script.

    Args:
        stages: The victim's ratio after each stage so far.
        bounds: The victim's exact bounds.
        others: Returns her ratio against the best other attacker. It is slow, and is called only if
            needed.
        team: Whether the learner is a team. A team may be unable to reach the exact worst case, so
            only falling far short of that is a stall.
    """
    *earlier, last = stages
    best, error = min(stage.mean for stage in stages), last.margin()
    gap = bounds.gap or 0.0
    worst = bounds.worst
    exact = worst.ratio if worst and bounds.tight else None
    negligible = max(error, _NEGLIGIBLE * gap)
    if best <= (worst.ratio if worst else 0.0) + (error if exact is None else negligible):
        if not (worst and worst.is_exact):
            return "it came close to a ratio below which no attacker can go"
        if gap and best > worst.ratio + _CLOSE * gap:
            return "its measurement was too coarse to tell it from the exact worst case"
        return "it came close to the exact worst case"
    if worst and exact is None and best <= worst.ratio + _CLOSE * gap + negligible:
        other = others().mean
        if other <= worst.ratio + _CLOSE * gap and best <= other + negligible:
            return "it came close to a tight lower bound, and so to the worst case"
    if len(stages) < _FIRST_PLATEAU or last.mean < min(each.mean for each in earlier) - negligible:
        return None
    if exact is not None and best > exact + error + (_CLOSE_FOR_A_TEAM if team else _CLOSE) * gap:
        return None
    if best >= others().mean + (-error if exact is None else error):
        return None
    return "it had ceased to improve, and no other attacker did better"
