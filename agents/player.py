"""Puts a policy in one seat of a plain PettingZoo or Gymnasium loop."""

import math
from typing import Any

import numpy as np

from pseudomarket_env.agents.fixed_seats import FixedSeats
from pseudomarket_env.agents.loading.catalog import PolicySource, seat_policy
from pseudomarket_env.agents.loading.specification import (
    AS_LOADED,
    Deterministic,
    LoadOptions,
    warn_about,
)
from pseudomarket_env.arrays import Observations
from pseudomarket_env.envs.gym_envs import SingleEnv
from pseudomarket_env.envs.parallel import MarketEnv
from pseudomarket_env.envs.wrappers import MASK
from pseudomarket_env.errors import InputError, shown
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
            action mode. A policy that bids off the price grid needs continuous actions.
        agent: The name of the agent to play. In `Bidder-v0` that must be the learner.
        policy: A policy for a seat, in any form that `load_policy` takes.
        seed: Fixes the policy's own randomness.
        trust: Whether a policy's file may be unpickled, which can run any code in it.
        deterministic: Whether a network takes its likeliest action. By default it samples, unless
            `load_policy` has loaded it as deterministic.

    Raises:
        InputError: If `env` is a batch of markets or `Attack-v0`, a wrapper changes its
            actions, there is no such agent, or the policy cannot be loaded for that seat.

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
        self._market = base = _market_in(env)
        self._scenario, seat = base.scenario, seat_of(base.scenario, agent)
        if isinstance(base, SingleEnv) and seat != 0:
            raise InputError(
                f"the learner here is {base.scenario.agents[0]}, not {agent}. Give that agent, or "
                f"make the environment with seat={agent!r}."
            )
        space = base.action_space if isinstance(base, SingleEnv) else base.action_space(agent)
        if isinstance(base, SingleEnv) and env.action_space != space:
            raise InputError(
                "Player gives the market's own actions, and a wrapper here takes others. Give it "
                "the environment without that wrapper, and step that one."
            )
        self._actions = seat_actions(self._scenario, "continuous" if space.shape else "discrete")
        loading = LoadOptions(trust, deterministic)
        found = seat_policy(policy, self._scenario, seat, loading)
        warn_about(agent, found)
        self._policy = found.for_one_batch()
        self._rng, self._started = np.random.default_rng(seed), False
        self._agent, self._share = agent, np.float32(self._scenario.seats[seat].share)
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
            InputError: If the observation is not one that the market could show this agent, or the
                policy bids a price that no discrete action stands for.
        """
        if isinstance(observation, dict):
            [observation] = (value for key, value in observation.items() if key != MASK)
        seen = np.asarray(observation, np.float32)[None]
        fields = seen[0].tolist() if seen.shape == (1, len(SeatField)) else None
        if not (
            fields
            and fields[SeatField.SHARE] == self._share
            and 0 <= min(fields) <= max(fields) <= 1
        ):
            raise InputError(
                f"Player takes the observation of {self._agent}, which has {len(SeatField)} fields "
                f"from 0 to 1 with her share among them, not {shown(observation)}. Give it what "
                "the market shows, before any wrapper changes that."
            )
        # This field is the fraction of the rounds that are left, so 1 marks a new episode.
        if seen[0, SeatField.ROUNDS_LEFT] == 1 or not self._started:
            self._policy.reset(np.ones(1, dtype=np.bool_))
        self._started = True
        clock = np.array([self._market.clock]) if self._policy.reads_clock else None
        bids = self._policy.bid(seen, self._rng, clock)
        prices, durations = checked_bids(self._scenario, bids, 1)
        price, duration = int(prices[0]), int(durations[0])
        action = self._actions.encode(price, duration)
        played = self._actions.decode(action)[0] if self._watch_prices and duration else price
        # A price of the grid that was computed in float32 can be off by its last digit.
        if not math.isclose(price, played, rel_tol=1e-6):
            raise InputError(
                f"The policy of {self._agent} bid {price / MILLION}, and the nearest discrete "
                f'action bids {played / MILLION}. Make the market with actions="continuous", or '
                "seat this policy with FixedSeats, which plays each price as it is."
            )
        return action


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
