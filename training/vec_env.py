"""The attack game as a native stable-baselines3 VecEnv."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from pseudomarket_env.agents.catalog import PolicySource, seat_policy
from pseudomarket_env.arrays import Flags, Ints, Observations
from pseudomarket_env.attack_game import AttackGame, attack_actions, attack_masks
from pseudomarket_env.attack_observations import ATTACK_OBSERVATION_NAMES
from pseudomarket_env.errors import InputError, whole_number
from pseudomarket_env.loading import ScenarioSource, load_scenario
from pseudomarket_env.policy import Bids

MAX_MARKETS = 2**20


class AttackVecEnv(VecEnv):
    """`num_envs` markets in which the learner runs all the rivals, paid minus her utility."""

    observation_names = ATTACK_OBSERVATION_NAMES

    def __init__(
        self,
        scenario: ScenarioSource = "telescope",
        num_envs: int = 256,
        victim: PolicySource = "robust",
        **overrides: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        num_envs = whole_number("num_envs", num_envs, 1, MAX_MARKETS)
        self.game = AttackGame(self.scenario, num_envs, seat_policy(victim, self.scenario, 0))
        self.render_mode = None
        self._bids = attack_actions(self.scenario)
        self._actions = np.zeros(num_envs, dtype=np.int64)
        self._returns = np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, dtype=np.int64)
        super().__init__(
            num_envs,
            spaces.Box(-1, 1, (len(ATTACK_OBSERVATION_NAMES),)),
            spaces.Discrete(len(self._bids.prices)),
        )

    def reset(self) -> Observations:
        if self._seeds[0] is not None:
            self.game.seed(self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        self._restart(np.arange(self.num_envs))
        return self.game.observe()

    def _restart(self, markets: Ints) -> None:
        self.game.reset(markets)
        self._returns[markets] = 0
        self._lengths[markets] = 0

    def step_async(self, actions: np.ndarray) -> None:
        actions, count = np.asarray(actions), len(self._bids.prices)
        well_formed = actions.shape == (self.num_envs,) and actions.dtype.kind in "iu"
        if not (well_formed and actions.min() >= 0 and actions.max() < count):
            raise InputError(f"Actions must be {self.num_envs} integers from 0 to {count - 1}.")
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        market = self.game.market
        self.game.attack(
            Bids(self._bids.prices[self._actions], self._bids.durations[self._actions])
        )
        rewards = -market.utility[:, 0]
        self._returns += rewards
        self._lengths += 1
        observations = self.game.observe()
        dones = market.rounds_played == self.scenario.rounds
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if len(finished := np.flatnonzero(dones)):
            for index in finished:
                infos[index] = {
                    "terminal_observation": observations[index],
                    "TimeLimit.truncated": False,
                    "episode": {"r": float(self._returns[index]), "l": int(self._lengths[index])},
                }
            self._restart(finished)
            observations = self.game.observe()
        return observations, rewards.astype(np.float32), dones, infos

    def action_masks(self) -> Flags:
        """For each market, the actions that can do anything, as MaskablePPO asks for them."""
        return attack_masks(self.scenario, self._bids, self.game.observe())

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The markets share one object, so each gives the same attribute."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of all the markets. They cannot be set one by one."""
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("The markets share their attributes. Leave out `indices`.")
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method that returns a row for each market, and pick rows."""
        rows = getattr(self, method_name)(*args, **kwargs)
        return [None if rows is None else rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
