"""Puts a policy in one seat of a plain PettingZoo or Gymnasium loop."""

from typing import Any

import numpy as np

from pseudomarket_env.agents.fixed_seats import FixedSeats
from pseudomarket_env.agents.loading.catalog import PolicySource, seat_policy
from pseudomarket_env.agents.loading.roles import AS_LOADED, Deterministic, LoadOptions, warn_about
from pseudomarket_env.arrays import Observations
from pseudomarket_env.envs.gym_envs import SingleEnv
from pseudomarket_env.envs.parallel import MarketEnv
from pseudomarket_env.envs.wrappers import MASK
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import checked_bids, seat_actions
from pseudomarket_env.market.observations import SeatField
from pseudomarket_env.scenarios.seating import seat_of


class Player:
    """Plays one agent: call it once a round with her observation, for her action.

    Args:
        env: A PettingZoo market in either form, or `Bidder-v0`. The action is in its mode, and in
            discrete mode a price is moved to the nearest of the grid.
        agent: Whom to play. In `Bidder-v0` that must be the learner.
        policy: Any policy for a seat.
        seed: Fixes the policy's own randomness.
        trust: Whether a file may be unpickled, which can run any code in it.
        deterministic: Whether a network takes its likeliest action.

    Raises:
        InputError: If `env` is a batch or `Attack-v0`, or there is no such agent or policy.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("pseudomarket/Bidder-v0", scenario="duel")
        >>> Player(env, policy="idle")(env.reset(seed=0)[0])
        0
    """

    def __init__(
        self,
        env: Any,
        agent: str = "bidder_0",
        policy: PolicySource = "robust",
        seed: int | None = None,
        *,
        trust: bool = False,
        deterministic: Deterministic = AS_LOADED,
    ) -> None:
        base = _market_in(env)
        self._scenario, seat = base.scenario, seat_of(base.scenario, agent)
        if isinstance(base, SingleEnv) and seat != 0:
            raise InputError(
                f"the learner here is {base.scenario.agents[0]}, not {agent}. Give that agent, or "
                f"make the environment with seat={agent!r}."
            )
        space = base.action_space if isinstance(base, SingleEnv) else base.action_space(agent)
        self._actions = seat_actions(self._scenario, "continuous" if space.shape else "discrete")
        loading = LoadOptions(trust, deterministic)
        found = seat_policy(policy, self._scenario, seat, loading)
        warn_about(agent, found)
        self._policy = found.for_one_batch()
        self._rng, self._started = np.random.default_rng(seed), False

    def __call__(self, observation: Observations | dict[str, Any]) -> Any:
        if isinstance(observation, dict):
            [observation] = (value for key, value in observation.items() if key != MASK)
        seen = np.asarray(observation)[None]
        if seen.shape != (1, len(SeatField)):
            raise InputError(
                f"Player takes one seat's own observation, shaped ({len(SeatField)},), not "
                f"{seen.shape[1:]}. Give it what the market shows, before any wrapper changes that."
            )
        if seen[0, SeatField.ROUNDS_LEFT] == 1 or not self._started:
            self._policy.reset(np.ones(1, dtype=np.bool_))
        self._started = True
        prices, durations = checked_bids(self._scenario, self._policy.bid(seen, self._rng), 1)
        return self._actions.encode(int(prices[0]), int(durations[0]))


def _market_in(env: Any) -> MarketEnv | SingleEnv:
    base = getattr(env, "unwrapped", env)
    base = base.env if isinstance(base, FixedSeats) else base
    if isinstance(base, SingleEnv) and base.task.attacks:
        raise InputError(
            "Player takes one seat, and in Attack-v0 the learner runs all the rivals. To score an "
            "attacker, use evaluate(scenario, attackers=[policy]). To see it play, use "
            "play(scenario, attacker=policy)."
        )
    if not isinstance(base, MarketEnv | SingleEnv):
        raise InputError(
            f"Player takes one market, as parallel_env or gymnasium.make gives it, not a "
            f"{type(base).__name__}. For a batch, use load_policy(policy, scenario), whose "
            "bid(observations, rng) gives a price and a duration for each row."
        )
    return base
