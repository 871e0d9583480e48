"""When an attacker that was given no number of steps has trained enough."""

from collections.abc import Callable, Sequence

from pseudomarket_env.training.evaluation.bounds import Bounds
from pseudomarket_env.training.evaluation.estimates import Estimate

STAGE_ENDS = (500_000, 2_000_000, 6_000_000, 16_000_000)
"""Each stage is much longer than the last, with a new learning rate and exploration."""
AT_THE_LIMIT = "it reached the end of its last stage. --steps can set more"

_FIRST_PLATEAU = 3
"""Before so many stages, no gain may only mean that the critic has yet to learn."""
_NEGLIGIBLE, _CLOSE = 0.01, 0.03
"""Parts of the gap."""


def reason_to_stop(
    stages: Sequence[Estimate], bounds: Bounds, others: Callable[[], Estimate], team: bool = False
) -> str | None:
    """`stages` are the victim's ratios after each. `others` gives the best other attacker's.

    It is enough to be within error of the worst case, or of a bound on it, or of another attack
    that shows the bound to be tight. So is a stage that gains nothing, unless something is known to
    do better: that is a stall. Without an exact line, so is only matching another attacker, since
    learners tend to settle on a script's attack. A `team` may be unable to reach the exact line, so
    for one that line shows no stall.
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
    if exact is not None and not team and best > exact + error + _CLOSE * gap:
        return None
    if best >= others().mean + (-error if exact is None else error):
        return None
    return "it had ceased to improve, and no other attacker did better"
