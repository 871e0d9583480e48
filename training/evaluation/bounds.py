"""The exact bounds that a victim's measured ratios stand between."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from pseudomarket_env.agents.memory_check import HAS_MEMORY, TWO_ANSWERS, UndeclaredMemory
from pseudomarket_env.agents.robust import RobustBidder
from pseudomarket_env.agents.solvers.best_response import (
    BestResponse,
    best_response,
    ratio_unattacked,
)
from pseudomarket_env.agents.solvers.robust_bounds import (
    burst_lower_bound,
    guarantee,
    idle_ratio,
    worst_ratio,
)
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.policy import Policy, has_memory
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.progress import Progress

Answer = TypeVar("Answer")

_NO_GAP = 1e-9
_TOLD = (
    "The worst case is a lower bound: with bursty demand, it is what rivals could do if they were "
    "told the victim's last demand in every round."
)
_REPLAY_NOTES = (
    "No guarantee, exact idle ratio or exact worst case: demand is replayed from a log.",
    "Learners and the victim's plan saw only the log's training period, and these episodes are "
    "windows of the rest. The intervals are for that period alone: another may differ far more.",
)


@dataclass(frozen=True)
class Bounds:
    """Each is None where it does not exist or cannot be computed, and `notes` then says why."""

    robust: bool
    """Whether she plays the Robust Bidding Policy."""
    guarantee: float | None
    idle: float | None
    worst: float | None
    lower_bound: bool
    """Whether `worst` was found by giving the rivals help."""
    robust_worst: float | None
    """The worst case of the Robust Bidding Policy in her place."""
    responder: Policy | None
    notes: tuple[str, ...]
    tight: bool = False
    """Whether a known attack reaches `worst`, or all but. Where none does, the planner is tried."""

    @property
    def gap(self) -> float | None:
        """How much there is for an attacker to take, if that is known and more than nothing."""
        if self.idle is None or self.worst is None or self.idle - self.worst < _NO_GAP:
            return None
        return self.idle - self.worst

    def withheld(self, reason: str) -> "Bounds":
        """These bounds without the victim's own, which have proved not to be hers."""
        kept = (note for note in self.notes if note.startswith("No "))
        notes = (*kept, f"No exact idle ratio or worst case: {reason}.")
        return replace(self, idle=None, worst=None, lower_bound=False, notes=notes, tight=False)


def is_robust(victim: Policy, scenario: Scenario) -> bool:
    """Whether she plays exactly the paper's policy for this scenario."""
    return isinstance(victim, RobustBidder) and victim.plays(scenario, 0)


def exact_bounds(
    scenario: Scenario, victim: Policy, max_states: int, respond: bool, progress: Progress
) -> Bounds:
    """The first bidder's bounds. The robust bidder's have a `responder` only if `respond`."""
    if scenario.replay:
        return Bounds(
            is_robust(victim, scenario), None, None, None, False, None, None, _REPLAY_NOTES
        )
    notes: list[str] = []

    def attempt(name: str | None, solve: Callable[[Scenario], Answer]) -> Answer | None:
        try:
            return solve(scenario)
        except UnavailableError as reason:
            notes.extend([f"No {name}: {reason}."] if name else [])
            return None

    def response(scenario: Scenario) -> BestResponse:
        return best_response(scenario, victim, max_states, partial(progress, "Best response"))

    bursty = scenario.seats[0].bidder.persistence > 0
    if bursty and respond:
        notes.append("No best response: with bursty demand, it depends on the whole history.")
    if is_robust(victim, scenario):
        promised, idle = attempt("guarantee", guarantee), attempt("exact idle ratio", idle_ratio)
        exact = attempt(None if bursty else "exact worst case", worst_ratio)
        if bursty and exact is None:
            bound = attempt("exact worst case or lower bound", burst_lower_bound)
            notes.extend([] if bound is None else [_TOLD])
            return Bounds(True, promised, idle, bound, bound is not None, None, None, tuple(notes))
        best = attempt("best response", response) if respond and not bursty else None
        responder = best.attacker if best else None
        return Bounds(
            True, promised, idle, exact, False, exact, responder, tuple(notes), exact is not None
        )

    notes.append("No guarantee: the theorem is about the Robust Bidding Policy.")
    if has_memory(victim):
        reason = TWO_ANSWERS if isinstance(victim, UndeclaredMemory) else HAS_MEMORY
        notes.append(f"No exact idle ratio, worst case or best response: {reason}.")
        return Bounds(
            False, None, None, None, False, attempt(None, worst_ratio), None, tuple(notes)
        )
    idle = attempt(
        "exact idle ratio",
        lambda market: ratio_unattacked(
            market, victim, max_states, partial(progress, "Idle rivals")
        ),
    )
    best = attempt("exact worst case or best response", response)
    if best and bursty:
        notes.append(_TOLD)
    if best and best.why_pooled:
        notes.append(
            f"The worst case is a lower bound: it pools the credits of {len(scenario.seats) - 1} "
            f"rivals, who may do less harm apart. With a budget for each, {best.why_pooled}."
        )
    if best:
        notes.append("The worst case is over every bid on the price grid, and none off it.")
    return Bounds(
        robust=False,
        guarantee=None,
        idle=idle,
        worst=best.ratio if best else None,
        lower_bound=bool(best and best.lower_bound),
        robust_worst=attempt(None, worst_ratio),
        responder=best.attacker if best and not bursty else None,
        notes=tuple(notes),
        tight=bool(best and not bursty and not (best.why_pooled and scenario.items > 1)),
    )
