"""The network that `attack --team` trains, and the features that each rival gives it.

A rival works out her features from her own observation and from the scenario, which everyone knows.
They begin with her estimate of each field that the single attacker sees, under the same names, so
that both kinds of attacker learn in the same way. She sees the other bidders' credits only as a
sum, and so has to estimate which part is the victim's.

The field that says which rival she is serves only to read her budget, and is not a feature. Rivals
in the same position then bid alike, which is what blocking several items needs. A network that sees
that field soon learns to play the rivals differently, and each then wastes credits on rounds that
another leaves open.
"""

from typing import TYPE_CHECKING

import numpy as np

from pseudomarket_env.agents.demand_kinds import DemandKinds
from pseudomarket_env.arrays import Flags, Observations
from pseudomarket_env.envs.attack_fields import ATTACK_OBSERVATION_NAMES, AttackField
from pseudomarket_env.envs.attack_game import attack_actions
from pseudomarket_env.envs.attack_memory import demand_fields, usual_stake
from pseudomarket_env.envs.attack_observations import largest_cost
from pseudomarket_env.envs.team_observations import TeamView
from pseudomarket_env.market.actions import distinct_prices, round_cost
from pseudomarket_env.market.observations import SeatField
from pseudomarket_env.policy import Bids
from pseudomarket_env.scenarios.credits import MILLION, millionths
from pseudomarket_env.scenarios.model import Scenario

if TYPE_CHECKING:
    from pseudomarket_env.agents.networks.actors import Actor

TEAM_FEATURE_NAMES = (*ATTACK_OBSERVATION_NAMES, "own_budget", "own_lead")
"""The network's inputs, in order.

`own_budget` is the fraction left of the rival's own credits, scaled to [-1, 1]. `own_lead` is how
far that fraction is above her estimate of the same for all the rivals together.
"""

_OWN_BUDGET, _OWN_LEAD = range(len(AttackField), len(TEAM_FEATURE_NAMES))
_SEEN = slice(AttackField.SEEN_VALUE, AttackField.SEEN_STAKE + 1)


class TeamFeatures:
    """Turns the observations of `RivalsVecEnv` into the network's inputs and masks."""

    def __init__(self, scenario: Scenario) -> None:
        self.menu, self._scenario = attack_actions(scenario), scenario
        self._view = TeamView(scenario)
        self._endowments = np.array([seat.budget for seat in scenario.seats], np.float64)
        self._kinds = DemandKinds(scenario, 0)
        self._demands = np.stack(
            [self._kinds.means(tuple(each[1:])) for each in demand_fields(scenario).T], 1
        )
        self._usual_stake, self._cost = usual_stake(scenario), largest_cost(scenario)

    def masks(self, observations: Observations) -> Flags:
        """Return, by (row, action), the pass and, while an item is free, the rival's valid bids."""
        masks = self._view.valid(observations, self.menu)
        masks[observations[:, SeatField.FREE_ITEMS] == 0, 1:] = False
        masks[:, 1:] &= distinct_prices(self._scenario, self.menu.prices[1:])
        return masks

    def __call__(self, observations: Observations) -> Observations:
        """Return the features by (row, feature), in the order of `TEAM_FEATURE_NAMES`."""
        seen, scenario = observations.T.astype(np.float64), self._scenario
        out = np.empty((len(TEAM_FEATURE_NAMES), len(observations)))
        time, own_part = seen[SeatField.ROUNDS_LEFT], seen[SeatField.BUDGET]
        endowment = self._endowments[self._view.seats(observations)]
        everyones = self._endowments.sum()
        victims = max(self._endowments[0], 1)
        rivals = max(everyones - victims, 1)
        own = own_part * endowment
        total = own + seen[SeatField.RIVALS_BUDGET] * (everyones - endowment)

        # To estimate the rivals' credits, a rival assumes that the victim has spent at an even
        # pace. Every rival then gets the same estimate, which keeps their bids coordinated.
        pooled = (total - time * victims).clip(0, rivals)
        blocking_price = round_cost(scenario) or MILLION
        needed = blocking_price * scenario.items * np.maximum(time * scenario.rounds, 1)
        # To estimate the victim's credits, a rival assumes that the other rivals have spent the
        # same fraction of theirs as she has.
        money = ((total - own_part * rivals) / victims).clip(0, 1)
        out[AttackField.ROUNDS_LEFT] = 2 * time - 1
        out[AttackField.BUDGET] = 2 * pooled / rivals - 1
        out[AttackField.COVER] = 2 * np.minimum(pooled / needed, 1) - 1
        out[AttackField.COVERED] = own_part * rivals >= needed * (1 - 1e-6)
        out[AttackField.VICTIM_BUDGET] = 2 * money - 1
        out[AttackField.VICTIM_PACE] = (money - time) / np.maximum(money + time, 1e-12)
        out[AttackField.VICTIM_CHANGE] = np.rint(money * victims / self._cost * 8) / 8 % 1
        out[AttackField.TOP_PRICE] = np.minimum(own / millionths(scenario.max_price), 1)
        out[_OWN_BUDGET] = 2 * own_part - 1
        out[_OWN_LEAD] = own_part - pooled / rivals

        out[AttackField.FREE_ITEMS] = seen[SeatField.FREE_ITEMS]
        out[AttackField.VICTIM_CAN_WIN] = seen[SeatField.FREE_ITEMS] > 0
        out[AttackField.VICTIM_WAIT] = seen[SeatField.ROUNDS_UNTIL_FREE]

        leaked = seen[SeatField.LEAKED]
        out[AttackField.CERTAINTY] = leaked
        out[_SEEN] = self._demands[self._kinds.of(observations, SeatField.LEAKED_VALUE)].T
        usual = self._usual_stake
        stake = np.where(leaked > 0, out[AttackField.SEEN_STAKE], usual)
        out[AttackField.STAKE_LIFT] = (stake - usual) / (stake + usual) if usual > 0 else 0
        return np.ascontiguousarray(out.T, np.float32)


class Teammate:
    """A trained network as a policy for the observations of `RivalsVecEnv`."""

    def __init__(self, actor: "Actor", scenario: Scenario) -> None:
        self._actor, self._features = actor, TeamFeatures(scenario)

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        masks = self._features.masks(observations) if self._actor.masked else None
        return self._features.menu.bids(
            self._actor.choose(self._features(observations), masks, rng)
        )
