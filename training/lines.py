"""The exact lines that a victim's measured ratios stand between."""

from collections.abc import Callable
from dataclasses import dataclass

from pseudomarket_env.agents.exact import UnavailableError, guarantee, idle_ratio, worst_ratio
from pseudomarket_env.scenario import Scenario

_SAME_LINE = 1e-9


@dataclass(frozen=True)
class Lines:
    """Each is None where it does not exist or cannot be computed, and `notes` then says why."""

    guarantee: float | None
    idle: float | None
    worst: float | None
    notes: tuple[str, ...]

    @property
    def gap(self) -> float | None:
        """How much there is for an attacker to take, if that is known and more than nothing."""
        if self.idle is None or self.worst is None or self.idle - self.worst < _SAME_LINE:
            return None
        return self.idle - self.worst


def exact_lines(scenario: Scenario, robust: bool) -> Lines:
    """The lines for the first bidder, who plays the Robust Bidding Policy or else is unknown."""
    if not robust:
        why = "No guarantee and no exact ratios: they are known for the Robust Bidding Policy only."
        return Lines(None, None, None, (why,))
    notes = []

    def attempt(name: str, solve: Callable[[Scenario], float]) -> float | None:
        try:
            return solve(scenario)
        except UnavailableError as reason:
            notes.append(f"No {name}: {reason}.")
            return None

    return Lines(
        attempt("guarantee", guarantee),
        attempt("exact idle ratio", idle_ratio),
        attempt("exact worst case", worst_ratio),
        tuple(notes),
    )
