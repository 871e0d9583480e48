"""Puts a policy in one seat of a plain PettingZoo or Gymnasium loop."""

import math
import warnings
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
from pseudomarket_env.scenarios.credits import MILLION
from pseudomarket_env.scenarios.seating import seat_of


class Player:
    """Chooses one agent's actions with a policy, in your own PettingZoo or Gymnasium loop.

    A policy maps a batch of observations to prices and durations, whereas an environment wants one
    encoded action. A `Player` converts between the two. Call it once a round with the agent's
    observation, and pass the result to `step`.

    Args:
        env: A PettingZoo market in parallel or AEC form, or `Bidder-v0`. Actions are given in its
            action mode. In discrete mode a price is moved to the nearest price on the grid, with a
            warning the first time, because reports play each price as it is.
        agent: The name of the agent to play. In `Bidder-v0` that must be the learner.
        policy: A policy for a seat, in any form that `load_policy` takes.
        seed: Fixes the policy's own randomness.
        trust: Whether a policy's file may be unpickled, which can run any code in it.
        deterministic: Whether a network takes its likeliest action. By default it samples, unless
            `load_policy` has loaded it as deterministic.

    Raises:
        InputError: If `env` is a batch of markets or `Attack-v0`, there is no such agent, or the
            policy cannot be loaded for that seat.

    Example:
        >>> from pseudomarket_env import parallel_env
        >>> from pseudomarket_env.agents import Player
        >>> env = parallel_env("duel")
        >>> players = {agent: Player(env, agent, "robust", seed=0) for agent in env.possible_agents}
        >>> observations, infos = env.reset(seed=0)
        >>> while env.agents:
        ...     actions = {agent: players[agent](observations[agent]) for agent in env.agents}
        ...     observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> bool(env.last_episode_utility[0] > 0)
        True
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
        self._agent = agent
        self._watch_prices = not space.shape and self._scenario.mechanism.reads_prices

    def __call__(self, observation: Observations | dict[str, Any]) -> Any:
        """Return the agent's action for this round.

        A policy with memory is reset at the first call, and whenever the observation shows an
        episode's first round.

        Args:
            observation: The agent's observation as the market gives it, or the dict that
                `MaskInObservation` makes of it.

        Returns:
            An action in the environment's action space: an integer in discrete mode, or an array of
            the price and the duration in continuous mode.

        Raises:
            InputError: If the observation does not have the shape of one seat's observation.
        """
        if isinstance(observation, dict):
            [observation] = (value for key, value in observation.items() if key != MASK)
        seen = np.asarray(observation)[None]
        if seen.shape != (1, len(SeatField)):
            raise InputError(
                f"Player takes one seat's own observation, shaped ({len(SeatField)},), not "
                f"{seen.shape[1:]}. Give it what the market shows, before any wrapper changes that."
            )
        # This field is the fraction of the rounds that are left, so 1 marks a new episode.
        if seen[0, SeatField.ROUNDS_LEFT] == 1 or not self._started:
            self._policy.reset(np.ones(1, dtype=np.bool_))
        self._started = True
        prices, durations = checked_bids(self._scenario, self._policy.bid(seen, self._rng), 1)
        price, duration = int(prices[0]), int(durations[0])
        action = self._actions.encode(price, duration)
        if self._watch_prices and duration > 0:
            self._warn_if_moved(price, self._actions.decode(action)[0])
        return action

    def _warn_if_moved(self, wanted: int, played: int) -> None:
        """Warn, at most once, that the grid changed a price. Both prices are in millionths."""
        # A price of the grid that was computed in float32 can be off by its last digit.
        if not math.isclose(wanted, played, rel_tol=1e-6):
            self._watch_prices = False
            warnings.warn(
                f"The policy of {self._agent} bid {wanted / MILLION}, and the nearest discrete "
                f"action bids {played / MILLION}. Reports do not round prices, so your figures "
                'may differ from theirs. To avoid that, make the market with actions="continuous".',
                stacklevel=3,
            )


def _market_in(env: Any) -> MarketEnv | SingleEnv:
    """Return the market beneath the wrappers of `env`, or raise if a `Player` cannot play in it."""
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
