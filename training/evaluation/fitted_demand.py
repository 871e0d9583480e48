"""The baseline for a replayed log: the same victim and horizon, with independent demands.

A short horizon lowers a ratio by itself. Only the loss beyond this baseline is due to the replay.
"""

from typing import NamedTuple

from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import as_fitted
from pseudomarket_env.training.evaluation.bounds import exact_bounds
from pseudomarket_env.training.evaluation.certificates import checked
from pseudomarket_env.training.progress import Progress


class Fitted(NamedTuple):
    """The scenario with demands drawn from the log's frequencies, and the victim's worst case."""

    scenario: Scenario
    worst: float


def on_fitted_demand(
    scenario: Scenario, victim: Policy, max_states: int, seed: int, progress: Progress
) -> Fitted | None:
    """Return the baseline of a replayed scenario, or None if it has no confirmed exact figure."""
    if not scenario.replay:
        return None
    fitted, own = as_fitted(scenario), profile(victim).built_in
    if isinstance(own, RobustBidder) and own.fits(scenario, 0):
        victim = RobustBidder(fitted)  # Her plan must be for the fitted demand.
    bounds = exact_bounds(fitted, victim, max_states, False, progress)
    worst = checked(bounds, fitted, victim, seed, progress).worst
    return Fitted(fitted, worst.ratio) if worst and worst.is_exact else None
