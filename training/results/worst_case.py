"""What is known of a victim's worst case: an exact figure, a lower bound, or only an attack."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any


class Kind(Enum):
    """How a figure relates to the true worst case. Each value is the label that figures use."""

    EXACT = "exact worst case"
    LOWER_BOUND = "proven lower bound"
    ATTACK = "strongest attack found"
    """The victim's measured ratio against one attack. Her worst case is at most that."""


@dataclass(frozen=True)
class WorstCase:
    """One figure for a victim's worst case.

    Attributes:
        kind: Whether it is exact, a lower bound or an attack.
        ratio: The victim's utility as a fraction of her ideal.
        margin: For an attack, half the width of the 95% interval.
        attacker: For an attack, its name.
        on_grid: Whether it holds only for rivals who keep to the price grid, under a mechanism in
            which they may gain by leaving it.
    """

    kind: Kind
    ratio: float
    margin: float = 0.0
    attacker: str | None = None
    on_grid: bool = False

    @classmethod
    def computed(
        cls, ratio: float | None, lower_bound: bool = False, on_grid: bool = False
    ) -> "WorstCase | None":
        """Return the worst case that a solver gave, or None without a `ratio`."""
        kind = Kind.LOWER_BOUND if lower_bound else Kind.EXACT
        return None if ratio is None else cls(kind, ratio, on_grid=on_grid)

    @property
    def scope(self) -> str:
        """What stands after the ratio or its label."""
        return " on the grid" if self.on_grid else ""

    @property
    def is_exact(self) -> bool:
        return self.kind is Kind.EXACT

    @property
    def sign(self) -> str:
        """What stands before the ratio in a figure."""
        return {Kind.EXACT: "", Kind.LOWER_BOUND: "≥", Kind.ATTACK: "≤"}[self.kind]

    def cell(self) -> str:
        """Return the ratio as a table shows it."""
        sign = {Kind.EXACT: "", Kind.LOWER_BOUND: ">= ", Kind.ATTACK: "<= "}[self.kind]
        return f"{sign}{self.ratio:.4f}{self.scope}"


def best_figure(proven: WorstCase | None, attack: WorstCase) -> WorstCase:
    """Return `proven`, unless there is none or the attack got clearly below it off the grid."""
    # The best response alone would be one margin below its own figure in every fortieth report.
    if proven is None or (proven.on_grid and attack.ratio + 2 * attack.margin < proven.ratio):
        return attack
    return proven


def stored_fields(proven: WorstCase | None) -> dict[str, Any]:
    """Return the fields of a `Certifiable` result that hold `proven`."""
    return {
        "worst_case": proven and proven.ratio,
        "worst_case_is_lower_bound": proven is not None and not proven.is_exact,
    }


class HasWorstCase:
    """A mixin for records with the fields `worst_case` and `worst_case_is_lower_bound`."""

    @property
    def proven(self) -> WorstCase | None:
        """The exact worst case or a proven lower bound on it, or None if neither is known.

        It has the figure as `ratio`, and `is_exact` tells the two kinds apart.
        """
        fields = vars(self)
        scenario = fields.get("scenario")
        on_grid = (
            scenario.mechanism.has_prices_between if scenario else fields.get("on_grid", False)
        )
        return WorstCase.computed(
            fields["worst_case"], fields["worst_case_is_lower_bound"], on_grid
        )

    def __post_init__(self) -> None:
        object.__setattr__(self, "certified", self.proven is not None)


@dataclass(frozen=True)
class Certifiable(HasWorstCase):
    """A result whose `worst_case` is None unless it is exact or a proven lower bound.

    Its field `certified` says whether there is such a figure, and is set from `worst_case`.
    """

    certified: bool = field(default=False, kw_only=True)
