"""Estimates a solver's work, so that a game which is too large is refused before it is begun.

All solvers count their work in *states*, the unit of `max_states`. One state is the time that it
takes to query a small network for its bids in one state of a game, for a few kinds of demand.
Arithmetic is converted to that unit. Each solver makes its estimate before it allocates anything.
"""

from dataclasses import dataclass

from pseudomarket_env.errors import UnavailableError, whole_number

MOST_STATES = 200_000_000
MAX_BYTES = 2**31
SECONDS_PER_STATE = 2e-6
"""About how long one state takes on one core."""
OPERATIONS_PER_STATE = 2000
"""How many arithmetic operations of a compiled induction take as long as one state."""
_CHANCES_PER_STATE = 200
"""A state in which a policy gives more probabilities than this counts as several."""


def state_limit(max_states: int) -> int:
    """Return the user's limit on the number of states, checked."""
    return whole_number("max_states", max_states, 0, MOST_STATES)


@dataclass(frozen=True)
class Work:
    """An estimate of what solving a game takes.

    Attributes:
        states: The states that are visited.
        chances: How many probabilities each has: the kinds of demand times the actions.
        operations: The arithmetic operations of the whole induction.
        memory: The bytes that are kept at once.
    """

    states: int = 0
    chances: int = 0
    operations: float = 0
    memory: int = 0

    @property
    def size(self) -> int:
        """The work in states: that of visiting them, or that of the arithmetic if it is more."""
        visits = self.states * max(self.chances, _CHANCES_PER_STATE) // _CHANCES_PER_STATE
        return int(max(visits, self.operations // OPERATIONS_PER_STATE))

    def fits(self, max_states: int) -> bool:
        """Return whether the work is within the user's limit, and the memory within ours."""
        return self.size <= max_states and self.memory <= MAX_BYTES

    def require(self, max_states: int, how: str = "", more: bool = False) -> None:
        """Raise `UnavailableError` unless the work is within the user's limit.

        If a higher limit would do, the message gives it and the time. `how` says in what way the
        game would then be solved. `more` says that only a part of the game has been counted yet.
        """
        self.require_fixed(MOST_STATES, "raise price_step")
        if more and self.size > state_limit(max_states):
            raise UnavailableError(
                f"the game counts more states than the limit of {max_states:,} (--max-states)"
            )
        if self.size > state_limit(max_states):
            raise UnavailableError(
                f"the game counts {self.size:,} states, and the limit is {max_states:,}. "
                f"--max-states {self.size} would solve it{how}, for a small network in roughly "
                f"{_duration(self.size * SECONDS_PER_STATE)} divided by your cores"
            )

    def require_fixed(self, limit: int, mend: str) -> None:
        """Raise `UnavailableError` if the work or the memory is past a limit that no option raises.

        `limit` is in states, and `mend` is the advice that the message gives.
        """
        if self.size > limit:
            raise UnavailableError(
                f"the game is too large: it counts over {limit:,} states, which is the most that "
                f"can be solved ({mend})"
            )
        if self.memory > MAX_BYTES:
            raise UnavailableError(
                f"the game is too large: it would take over {MAX_BYTES >> 30} GiB ({mend})"
            )


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} minutes" if seconds > 90 else f"{max(2, round(seconds, -1)):.0f} s"
