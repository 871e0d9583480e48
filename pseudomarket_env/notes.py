"""The notes that results carry. Each has a text for the reader and a code for programs."""

from enum import StrEnum
from typing import NamedTuple


class NoteCode(StrEnum):
    """What a note is about. Saved reports store these codes, so a released one keeps its meaning.

    A code that starts with NO marks a note that says why that figure or attacker is missing.
    """

    POLICY = "policy"
    """What a reader should know about a policy, such as that it was made for another market."""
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
    """How many states the planner solved."""
    MEMORY = "memory"
    """Whether the victim's memory was found to matter, and how."""
    LEARNER = "learner"
    """Whether an attacker was trained, because the computed attacks may be too weak."""
    SLOW_VICTIM = "slow_victim"
    """The victim's policy is slow, so it was played less than usual to save time."""
    REPLAY = "replay"
    """What the figures mean when demand is replayed from a log."""
    IMPORTED = "imported"
    """The round length and the cap on durations with which the scenario was fitted to a log."""
    IMPORT_WARNING = "import_warning"
    """A warning that was given when that log was imported."""
    UNKNOWN = "unknown"
    """The note comes from a stored report that has no code for it."""


class Note(NamedTuple):
    """A remark in a result. Programs should test its `code`, since its `text` may be reworded."""

    code: NoteCode
    text: str
