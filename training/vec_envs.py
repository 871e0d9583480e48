"""Tasks as native stable-baselines3 VecEnvs."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from pseudomarket_env.agents.envs import against_victim_task, first_seat_task
from pseudomarket_env.agents.loading.catalog import PolicySource
from pseudomarket_env.agents.loading.roles import AS_LOADED, Deterministic
from pseudomarket_env.arrays import Flags, Ints, Observations
from pseudomarket_env.envs.fixed_market import warn_of_options
from pseudomarket_env.envs.tasks import AttackTask, RivalsTask, Task, TaskAdapter, all_seats_task
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import ActionMode
from pseudomarket_env.market.game import Game
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.overrides import plain_key

_OPTIONS = ("actions", "markets", "trust", "deterministic", "opponent", "attacker", "seat")


class TaskVecEnv(TaskAdapter, VecEnv):
    """One of SB3's environments for each row of the task."""

    def __init__(self, task: Task) -> None:
        self.task, self._seeded = task, False
        self.render_mode = None
        self._actions, self._labels = np.zeros(0), set[str]()
        self._returns = np.zeros(task.rows)
        super().__init__(task.rows, task.observation_space, task.action_space)

    @property
    def game(self) -> Game:
        return self.task.game

    def reset(self) -> Observations:
        # Until a seed is given, each reset draws new entropy, so that copies play different games.
        if self._seeds[0] is not None or not self._seeded:
            self.game.seed(self._seeds[0])
            self._seeded = self._seeds[0] is not None
        self._reset_seeds()
        warn_of_options({key: value for each in self._options for key, value in each.items()})
        self._reset_options()
        self._restart(np.arange(self.game.market.size))
        return self.task.observe()

    def _restart(self, markets: Ints) -> None:
        self.game.reset(markets)
        self._returns.reshape(-1, self.task.width)[markets] = 0

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards = self.task.play(self._actions)
        self._returns += rewards
        observations, finished = self.task.observe(), self.task.finished()
        dones = finished.repeat(self.task.width)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if finished.any():
            for row in np.flatnonzero(dones):
                infos[row] = {
                    "terminal_observation": observations[row],
                    "TimeLimit.truncated": False,
                    "episode": {"r": float(self._returns[row]), "l": self.scenario.rounds},
                }
            self._restart(np.flatnonzero(finished))
            observations = self.task.observe()
        return observations, rewards.astype(np.float32), dones, infos

    def action_masks(self) -> Flags:
        """For each row, the actions worth trying, as MaskablePPO asks for them."""
        return self.task.masks()

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The markets share one object, so each gives the same attribute."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Swap the `victim` or the `rivals` of all the markets, or attach a label of your own."""
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("The markets share their attributes. Leave out `indices`.")
        if attr_name not in ("victim", "rivals", *self._labels):
            key = plain_key(attr_name.partition(".")[0])
            if key in (*Scenario.model_fields, *_OPTIONS) or hasattr(self, attr_name):
                raise InputError(f"{attr_name} is fixed. Make a new environment to change it.")
            self._labels.add(attr_name)
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method that returns a row for each market, and pick rows."""
        rows = getattr(self, method_name)(*args, **kwargs)
        if rows is not None and indices is None:
            return list(rows)
        return [None if rows is None else rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class AttackVecEnv(TaskVecEnv):
    """`num_envs` markets in which the learner runs all the rivals, against `victim`."""

    def __init__(
        self,
        scenario: ScenarioSource = "telescope",
        num_envs: int = 256,
        victim: PolicySource = "robust",
        actions: ActionMode = "discrete",
        *,
        trust: bool = False,
        deterministic: Deterministic = AS_LOADED,
        **overrides: Any,
    ) -> None:
        options = (scenario, victim, actions, trust, deterministic)
        super().__init__(against_victim_task(AttackTask, num_envs, *options, **overrides))


class RivalsVecEnv(TaskVecEnv):
    """Markets in which one policy plays each of the victim's rivals, who cannot talk.

    Row `market * rivals + rival` is one rival. She sees her own seat's observation and then the
    field `rival`, which runs in even steps from 0 for the first rival to 1 for the last. She has a
    seat's actions, and is paid minus the victim's utility. A model trained here is an attacker.

    Args:
        scenario: The market.
        markets: How many are played at once.
        victim: Her policy.
        actions: "discrete" or "continuous".
        trust: Whether the victim's file may be unpickled, which can run any code in it.
        deterministic: Whether the victim's network takes its likeliest action.
        **overrides: Scenario keys, or `seat` to name another victim.

    Raises:
        InputError: If the scenario or the victim is bad, or the victim has no rival.

    Example:
        >>> RivalsVecEnv("telescope", markets=4).reset().shape
        (12, 13)
    """

    def __init__(
        self,
        scenario: ScenarioSource = "telescope",
        markets: int = 64,
        victim: PolicySource = "robust",
        actions: ActionMode = "discrete",
        *,
        trust: bool = False,
        deterministic: Deterministic = AS_LOADED,
        **overrides: Any,
    ) -> None:
        options = (scenario, victim, actions, trust, deterministic)
        super().__init__(against_victim_task(RivalsTask, markets, *options, **overrides))


class BidderVecEnv(TaskVecEnv):
    """`num_envs` markets in which the learner has the first seat, or the one that `seat` names."""

    def __init__(
        self,
        scenario: ScenarioSource = "telescope",
        num_envs: int = 256,
        rivals: PolicySource = "robust",
        actions: ActionMode = "discrete",
        *,
        trust: bool = False,
        deterministic: Deterministic = AS_LOADED,
        **overrides: Any,
    ) -> None:
        super().__init__(
            first_seat_task(num_envs, scenario, rivals, actions, trust, deterministic, **overrides)
        )


class MarketVecEnv(TaskVecEnv):
    """One policy in every seat of `markets` markets. Row `market * bidders + seat` is that seat."""

    def __init__(
        self,
        scenario: ScenarioSource = "telescope",
        markets: int = 64,
        actions: ActionMode = "discrete",
        **overrides: Any,
    ) -> None:
        super().__init__(all_seats_task(load_scenario(scenario, **overrides), markets, actions))
