"""A remark in a result: its words for the reader, and a code for programs."""

from enum import StrEnum
from typing import NamedTuple


class NoteCode(StrEnum):
    """What a note is about. Reports store these, so a released one keeps its meaning."""

    POLICY = "policy"
    """What had to be assumed about a policy, or where it may not be played as the user meant."""
    NO_GUARANTEE = "no_guarantee"
    NO_IDLE_RATIO = "no_idle_ratio"
    NO_WORST_CASE = "no_worst_case"
    NO_BEST_RESPONSE = "no_best_response"
    NO_PLANNER = "no_planner"
    SCOPE = "scope"
    """What the worst case covers, or why it is only a lower bound."""
    WITHDRAWN = "withdrawn"
    """A figure was computed, and is not shown because real play contradicts it."""
    PLANNER = "planner"
    MEMORY = "memory"
    """Whether the victim's memory was found to matter, and how."""
    LEARNER = "learner"
    """Whether an attacker was trained, because of her memory or for want of a planner."""
    SLOW_VICTIM = "slow_victim"
    """She was played less than is usual, to save time."""
    REPLAY = "replay"
    IMPORTED = "imported"
    """The length of a round and the cap with which the scenario was fitted to a log."""
    IMPORT_WARNING = "import_warning"
    UNKNOWN = "unknown"
    """The note comes from a stored report that has no code for it."""


class Note(NamedTuple):
    """One remark."""

    code: NoteCode
    text: str
