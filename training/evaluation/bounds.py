"""Asks the solvers for a victim's exact bounds: her ratio with idle rivals, and her worst case.

Nothing here is shown to a user before `certificates.py` has checked it against real play.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from pseudomarket_env.agents.bid_audit import BeliedError
from pseudomarket_env.agents.memory_check import WHY_NO_EXACT_FIGURE
from pseudomarket_env.agents.robust import is_robust
from pseudomarket_env.agents.scripted import Sniper, blocker
from pseudomarket_env.agents.solvers.best_response import ratio_unattacked, solve_response
from pseudomarket_env.agents.solvers.robust.attacks import BurstBlocker, worst_attack
from pseudomarket_env.agents.solvers.robust.bounds import (
    burst_lower_bound,
    guarantee,
    idle_ratio,
    worst_ratio,
)
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.notes import Note, NoteCode
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.worst_case import Kind, WorstCase

Answer = TypeVar("Answer")

_NO_GAP = 1e-9
_TOLD = Note(
    NoteCode.SCOPE,
    "The worst case is a lower bound: with bursty demand, it is what rivals could do if they were "
    "told the victim's last demand in every round. It may be far below the truth. A tighter bound, "
    "which tells them less, needs a higher --max-states.",
)
_TOLD_IF_SHE_MAY_WIN = Note(
    NoteCode.SCOPE,
    "The worst case is a lower bound: with bursty demand, it is what rivals could do if they were "
    "told the victim's demand after every round in which it could have decided whether she won.",
)
_TOLD_IF_OPEN = Note(
    NoteCode.SCOPE,
    "The worst case is a lower bound: with bursty demand, it is what rivals could do if they were "
    "told the victim's demand after every round that they leave open.",
)
_ON_THE_GRID = Note(
    NoteCode.SCOPE,
    "The worst case is over every bid on the price grid, and none off it, with the victim losing "
    "every tie. Under another tie rule she may do worse, because a win can waste credits.",
)
_ONE_SIDED = Note(
    NoteCode.SCOPE,
    "The attack that attains the worst case is too large to keep, so play has confirmed only that "
    "the scripts do not go below it.",
)
_NOT_ROBUST = Note(
    NoteCode.NO_GUARANTEE, "No guarantee: the theorem is about the Robust Bidding Policy."
)
_OTHER_MECHANISM = Note(
    NoteCode.NO_GUARANTEE, "No guarantee: the theorem is about the first-price auction."
)
_NO_RESPONSE_TO_BURSTS = Note(
    NoteCode.NO_BEST_RESPONSE,
    "No best response: with bursty demand, it depends on the whole history.",
)
_REPLAY_NOTES = (
    Note(
        NoteCode.NO_WORST_CASE,
        "No guarantee, exact idle ratio or exact worst case: demand is replayed from a log.",
    ),
    Note(
        NoteCode.REPLAY,
        "Learners and the victim's plan saw only the log's training period, and these episodes are "
        "windows of the rest. The intervals are for that period alone: another may differ far "
        "more.",
    ),
)


@dataclass(frozen=True)
class Bounds:
    """The figures that were computed for a victim. One that is None has its reason in `notes`.

    Attributes:
        robust: Whether the victim plays the Robust Bidding Policy in the first-price auction.
        guarantee: The ratio that the theorem promises in the long run.
        idle: The victim's exact ratio when no rival bids.
        worst: The victim's exact worst case, or a lower bound on it.
        tight: Whether a known attack reaches `worst`, or nearly. If not, the planner is used.
        robust_worst: The worst case of the Robust Bidding Policy in the victim's place.
        responder: The exact best response, if it is to be a row of the report.
        attaining: An attack against which the victim's expected ratio is exactly `worst`.
        challengers: The strongest attacks at hand, by name. They test `worst` if `attaining` is
            None.
        notes: Why figures are missing, and what the others cover.
        belied: Whether the victim's bids were seen to differ from the probabilities that she
            states.
        bug: Whether a figure that rests only on this package's code has proved wrong.
    """

    robust: bool
    guarantee: float | None = None
    idle: float | None = None
    worst: WorstCase | None = None
    tight: bool = False
    robust_worst: float | None = None
    responder: Policy | None = None
    attaining: Policy | None = None
    challengers: Mapping[str, Policy] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    belied: bool = False
    bug: bool = False

    @property
    def gap(self) -> float | None:
        """The idle ratio minus the worst case, or None if that is unknown or 0."""
        if self.idle is None or self.worst is None or self.idle - self.worst.ratio < _NO_GAP:
            return None
        return self.idle - self.worst.ratio

    def withdrawn(self, reason: str, bug: bool) -> "Bounds":
        """Return these bounds with the victim's figures removed, and a note that gives `reason`.

        After a `bug`, the worst case of the Robust Bidding Policy is removed too.
        """
        kept = (note for note in self.notes if note.code is not NoteCode.SCOPE)
        note = Note(NoteCode.WITHDRAWN, f"The exact figures are withdrawn: {reason}.")
        robust_worst = None if bug else self.robust_worst
        return Bounds(
            self.robust,
            robust_worst=robust_worst,
            responder=self.responder,
            notes=(*kept, note),
            bug=bug,
        )


def exact_bounds(
    scenario: Scenario, victim: Policy, max_states: int, respond: bool, progress: Progress
) -> Bounds:
    """Compute the bounds of the victim in the first seat, as far as the solvers can.

    The Robust Bidding Policy's bounds need no best response, so one is computed for it only if
    `respond` is true.
    """
    robust = is_robust(victim, scenario)
    if scenario.replay:
        return Bounds(robust, notes=_REPLAY_NOTES)
    bursty = scenario.seats[0].bidder.persistence > 0
    notes = [_NO_RESPONSE_TO_BURSTS] * (bursty and respond)
    if not robust:
        bounds = _by_induction(scenario, victim, max_states, progress, notes)
        with suppress(UnavailableError):
            bounds = replace(bounds, robust_worst=worst_ratio(scenario))
        return bounds
    bounds = _of_robust(scenario, notes)
    if bursty or not respond:
        return bounds
    try:
        best = solve_response(scenario, victim, max_states, partial(progress, "Best response"))
    except UnavailableError as reason:
        # The closed forms do not use the victim's stated probabilities, so they stay valid even
        # after a `BeliedError`.
        note = Note(NoteCode.NO_BEST_RESPONSE, f"No best response: {reason}.")
        return replace(bounds, notes=(*bounds.notes, note))
    return replace(bounds, responder=best.attacker)


def robust_worst_case(scenario: Scenario, ratio: float) -> Bounds:
    """Return the Robust Bidding Policy's exact worst case alone, with the attacks that test it."""
    return Bounds(
        robust=True,
        worst=WorstCase(Kind.EXACT, ratio),
        tight=True,
        robust_worst=ratio,
        attaining=worst_attack(scenario),
        challengers=_scripts(scenario),
    )


def _scripts(scenario: Scenario) -> dict[str, Policy]:
    return {"the blocker": blocker(scenario), "the sniper": Sniper(scenario)}


def _of_robust(scenario: Scenario, notes: list[Note]) -> Bounds:
    """Return the bounds of the Robust Bidding Policy, from the solvers that are specific to it."""
    promised = _attempt(partial(guarantee, scenario), notes, NoteCode.NO_GUARANTEE, "guarantee")
    idle = _attempt(
        partial(idle_ratio, scenario), notes, NoteCode.NO_IDLE_RATIO, "exact idle ratio"
    )
    try:
        bounds = robust_worst_case(scenario, worst_ratio(scenario))
        notes += [_ONE_SIDED] * (bounds.attaining is None)
    except UnavailableError as reason:
        worst, challengers = None, _scripts(scenario)
        if scenario.seats[0].bidder.persistence == 0:
            notes.append(Note(NoteCode.NO_WORST_CASE, f"No exact worst case: {reason}."))
        else:
            solve, name = partial(burst_lower_bound, scenario), "exact worst case or lower bound"
            worst = WorstCase.computed(_attempt(solve, notes, NoteCode.NO_WORST_CASE, name), True)
            if worst:
                notes.append(_TOLD_IF_OPEN)
                challengers["the attack that it was computed with"] = BurstBlocker(scenario)
        bounds = Bounds(robust=True, worst=worst, challengers=challengers)
    return replace(bounds, guarantee=promised, idle=idle, notes=tuple(notes))


def _by_induction(
    scenario: Scenario, victim: Policy, max_states: int, progress: Progress, notes: list[Note]
) -> Bounds:
    """Return the bounds of any other policy, by induction over the probabilities it states."""
    notes.append(_NOT_ROBUST if scenario.mechanism.is_default else _OTHER_MECHANISM)
    if reason := WHY_NO_EXACT_FIGURE.get(profile(victim).memory):
        text = f"No exact idle ratio, worst case or best response: {reason}."
        return Bounds(False, notes=(*notes, Note(NoteCode.NO_WORST_CASE, text)))
    game = (scenario, victim, max_states)
    try:
        solve_idle = partial(ratio_unattacked, *game, partial(progress, "Idle rivals"))
        idle = _attempt(solve_idle, notes, NoteCode.NO_IDLE_RATIO, "exact idle ratio")
        solve = partial(solve_response, *game, partial(progress, "Best response"))
        best = _attempt(solve, notes, NoteCode.NO_WORST_CASE, "exact worst case or best response")
    except BeliedError as error:
        return replace(Bounds(False, notes=tuple(notes)).withdrawn(str(error), False), belied=True)
    if best is None:
        return Bounds(False, idle=idle, notes=tuple(notes))
    bursty = scenario.seats[0].bidder.persistence > 0
    notes += [_TOLD if best.told_every_round else _TOLD_IF_SHE_MAY_WIN] * bursty
    if best.why_pooled:
        text = (
            f"The worst case is a lower bound: it pools the credits of {len(scenario.seats) - 1} "
            f"rivals, who may do less harm apart. With a budget for each, {best.why_pooled}."
        )
        notes.append(Note(NoteCode.SCOPE, text))
    return Bounds(
        robust=False,
        idle=idle,
        worst=WorstCase.computed(best.ratio, best.lower_bound),
        tight=not bursty and not (best.why_pooled and scenario.items > 1),
        responder=None if bursty else best.attacker,
        attaining=None if best.lower_bound else best.attacker,
        challengers={"the attack that it was computed with": best.attacker},
        notes=(*notes, _ON_THE_GRID),
    )


def _attempt(
    solve: Callable[[], Answer], notes: list[Note], code: NoteCode, name: str
) -> Answer | None:
    """Return `solve()`. If that is unavailable, note why there is no `name`, and return None."""
    try:
        return solve()
    except BeliedError:
        raise  # This discredits the victim's other figures too.
    except UnavailableError as reason:
        notes.append(Note(code, f"No {name}: {reason}."))
        return None
