"""The market in PettingZoo's turn-by-turn (AEC) form. No bidder sees another's bid."""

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
    """Validates each action in its bidder's own turn, so that a bad one changes nothing.

    PettingZoo's wrapper only stores the actions until the last turn of a round, so by itself it
    would raise the error in another bidder's turn.
    """

    def step(self, action: Any) -> None:
        with about(agent := self.agent_selection):
            if not self.terminations[agent]:
                self.unwrapped.decode_action(action)
            elif action is not None:
                raise InputError("the episode is over, so the action must be None.")
        # The action is stored until the round's last turn, and the caller may reuse its array.
        super().step(copy.copy(action))


class _InOrder(FixedMarket, OrderEnforcingWrapper[str, Observations, Any]):
    """PettingZoo's check on the order of calls, with a `scenario` that cannot be replaced."""

    def render(self, mode: str | None = None) -> Any:
        """Render the episode so far. `mode` is accepted only because RLlib passes one."""
        return super().render()


def env(
    scenario: ScenarioSource = "telescope",
    actions: ActionMode = "discrete",
    render_mode: str | None = None,
    **overrides: Any,
) -> OrderEnforcingWrapper[str, Observations, Any]:
    """Make the market as a PettingZoo AEC environment, in which the bidders act in turn.

    The game is that of `parallel_env`. Bids are sealed: the round is played once the last bidder
    has acted, and until then no observation changes. `unwrapped` gives the `MarketEnv`, with its
    `encode_bid` and `budgets`. The AEC form has no `fork`.

    Args:
        scenario: The name of a preset, the path of a TOML or JSON file, a dict or a `Scenario`.
        actions: "discrete" for an index into a grid of prices and durations, in which 0 is a pass,
            or "continuous" for a `[price, duration]` pair in credits and rounds.
        render_mode: None, "ansi" for text, "rgb_array" for a picture, or "human" to show each round
            as it is played.
        **overrides: New values for the scenario's keys, such as `rounds=200`, and `seat` or
            `trust`, all as in `load_scenario`.

    Returns:
        A PettingZoo `AECEnv`. Call its `reset` before the first `step`.

    Raises:
        InputError: If the scenario or an override is invalid, a mode is unknown, or the price grid
            makes too many discrete actions.

    Example:
        >>> import pseudomarket_env
        >>> env = pseudomarket_env.env("duel", rounds=1)
        >>> env.reset(seed=0)
        >>> for agent in env.agent_iter():
        ...     observation, reward, terminated, truncated, info = env.last()
        ...     print(agent, terminated)
        ...     env.step(None if terminated else 0)  # Action 0 is a pass.
        bidder_0 False
        bidder_1 False
        bidder_0 True
        bidder_1 True
    """
    return _InOrder(_Turns(parallel_env(scenario, actions, render_mode, **overrides)))
