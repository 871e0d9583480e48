"""The market in PettingZoo's turn-by-turn form. Bids stay sealed until the last of a round."""

import copy
from typing import Any

from pettingzoo.utils import OrderEnforcingWrapper
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from pseudomarket_env.arrays import Observations
from pseudomarket_env.envs.fixed_market import FixedMarket
from pseudomarket_env.envs.parallel import parallel_env
from pseudomarket_env.errors import InputError, about
from pseudomarket_env.market.actions import ActionMode
from pseudomarket_env.scenarios.loading import ScenarioSource


class _Turns(parallel_to_aec_wrapper[str, Observations, Any]):
    """Checks each action in its bidder's own turn, so that a bad one changes nothing."""

    def step(self, action: Any) -> None:
        with about(agent := self.agent_selection):
            if not self.terminations[agent]:
                self.unwrapped.decode_action(action)
            elif action is not None:
                raise InputError("the episode is over, so the action must be None.")
        super().step(copy.copy(action))


class _InOrder(FixedMarket, OrderEnforcingWrapper[str, Observations, Any]):
    def render(self, mode: str | None = None) -> Any:
        """`mode` is ignored: RLlib passes one."""
        return super().render()


def env(
    scenario: ScenarioSource = "telescope",
    actions: ActionMode = "discrete",
    render_mode: str | None = None,
    **overrides: Any,
) -> OrderEnforcingWrapper[str, Observations, Any]:
    """The market as a PettingZoo AEC environment. `overrides` are scenario keys."""
    return _InOrder(_Turns(parallel_env(scenario, actions, render_mode, **overrides)))
