"""The three sides of a market that a policy can be made for, and the spaces of each.

- A *seat* is one bidder, who sees her own observation and makes her own bid.
- The *attacker* runs all the rivals. It sees one observation and names one bid for all of them.
- A *team* is one policy that each rival plays from her own observation, with a field added that
  says which rival she is.
"""

from functools import cached_property
from typing import Final, Literal

from pseudomarket_env.arrays import Flags, Observations
from pseudomarket_env.envs.attack_fields import ATTACK_OBSERVATION_NAMES
from pseudomarket_env.envs.attack_game import attack_actions, attack_masks
from pseudomarket_env.envs.space_labels import Label
from pseudomarket_env.envs.team_observations import TEAM_OBSERVATION_NAMES, TeamView
from pseudomarket_env.market.actions import BidMenu, DiscreteActions
from pseudomarket_env.market.observations import OBSERVATION_NAMES, SeatView
from pseudomarket_env.scenarios.credits import millionths
from pseudomarket_env.scenarios.model import Scenario

TEAM: Final = "team"

Place = int | Literal["team"] | None
"""Where a policy plays: a seat's number, None for the attacker of all the rivals, or `TEAM`."""

SIDES: dict[Place, str] = {0: "a seat", None: "the attacker", TEAM: "a team of rivals"}
"""One place for each of the three sides, and what error messages call that side."""

LABELLED_SIDES: dict[str, Place] = {"seat": 0, "attacker": None, "team": TEAM}
"""Those places by their names in the label of a space."""


def grid_of(keys: Scenario | Label, place: Place) -> tuple[int, ...]:
    """Return the numbers that fix which bid each of a place's discrete actions stands for.

    The reserve counts if it adds a price to the grid. For the attacker it always does, since its
    long bookings begin there.
    """
    step, top, reserve = map(millionths, (keys.price_step, keys.max_price, keys.reserve))
    counts = place is None or reserve % max(step, 1)
    return step, top, reserve if counts else 0, keys.max_duration


def fields_of(place: Place) -> int:
    """Return the number of fields in an observation of that place."""
    names = {None: ATTACK_OBSERVATION_NAMES, TEAM: TEAM_OBSERVATION_NAMES}
    return len(OBSERVATION_NAMES if isinstance(place, int) else names[place])


class Spaces:
    """The discrete actions and the action masks of one place, as its environment offers them."""

    def __init__(self, scenario: Scenario, place: Place) -> None:
        self._scenario = scenario
        self._view: SeatView | TeamView | None = None
        if place is not None:
            self._view = TeamView(scenario) if place == TEAM else SeatView(scenario, place)

    @cached_property
    def menu(self) -> BidMenu:
        """The bid that each discrete action stands for.

        It is made on first use, because a market for continuous actions may have too many prices to
        list.
        """
        return DiscreteActions(self._scenario) if self._view else attack_actions(self._scenario)

    def masks(self, observations: Observations) -> Flags:
        """Return the environment's action mask for each observation."""
        if isinstance(self._view, SeatView):
            return self._view.valid(observations, self.menu.credits, self.menu.durations)
        if isinstance(self._view, TeamView):
            return self._view.valid(observations, self.menu)
        return attack_masks(self._scenario, self.menu, observations)
