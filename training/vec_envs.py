"""The market as native stable-baselines3 VecEnvs, one for each side that a learner can take."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from pseudomarket_env.agents.envs import against_victim_task, first_seat_task
from pseudomarket_env.agents.loading.catalog import PolicySource
from pseudomarket_env.agents.loading.specification import AS_LOADED, Deterministic
from pseudomarket_env.arrays import Flags, Ints, Observations
from pseudomarket_env.envs.fixed_market import check_options
from pseudomarket_env.envs.tasks import AttackTask, RivalsTask, Task, TaskAdapter, all_seats_task
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.actions import ActionMode
from pseudomarket_env.market.game import Game
from pseudomarket_env.scenarios.loading import ScenarioSource, load_scenario
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.overrides import plain_key

_OPTIONS = ("actions", "markets", "trust", "deterministic", "opponent", "attacker", "seat")


class _Shown:
    """The last observations that a `VecEnv` gave, as evidence that no wrapper has changed them."""

    def __init__(self) -> None:
        self.observations, self.rounds, self.edited = np.zeros(0, np.float32), 0, False

    def check(self, task: Task) -> None:
        """Before a round, see if they were edited in place, but ever more seldom to save time."""
        if self.rounds.bit_count() == 1:
            self.edited |= not np.array_equal(self.observations, task.observe())
        self.rounds += 1

    def reached(self, inputs: object, steps: int) -> bool:
        """Return whether a learner with these last inputs and steps was shown every round."""
        every_round = steps == self.rounds * len(self.observations) > 0
        return every_round and inputs is self.observations and not self.edited


class TaskVecEnv(TaskAdapter, VecEnv):
    """A `VecEnv` over a batch of markets, in which each row of a task is one environment.

    All the markets are stepped together, in this process.
    """

    def __init__(self, task: Task) -> None:
        self.task, self._seeded = task, False
        self.render_mode = None
        self._actions, self._labels = np.zeros(0), set[str]()
        self._returns, self._shown = np.zeros(task.rows), _Shown()
        super().__init__(task.rows, task.observation_space, task.action_space)

    @property
    def game(self) -> Game:
        """The batch of markets that is being played. Its type is not part of the public API."""
        return self.task.game

    def reset(self) -> Observations:
        """Start a new episode in every market.

        Call `seed` first for repeatable episodes. The first row's seed then serves the whole batch,
        and later resets go on with that seed's episodes.

        Returns:
            The observations, as a float32 array shaped (num_envs, fields).
        """
        # Until a seed is given, each reset draws new entropy, so that copies play different games.
        if self._seeds[0] is not None or not self._seeded:
            self.game.seed(self._seeds[0])
            self._seeded = self._seeds[0] is not None
        self._reset_seeds()
        check_options({key: value for each in self._options for key, value in each.items()})
        self._reset_options()
        self._restart(np.arange(self.game.market.size))
        self._shown = _Shown()
        self._shown.observations = self.task.observe()
        return self._shown.observations

    def _restart(self, markets: Ints) -> None:
        self.game.reset(markets)
        self._returns.reshape(-1, self.task.width)[markets] = 0

    def step_async(self, actions: np.ndarray) -> None:
        """Store the actions for the next round, which `step_wait` plays. `step` calls both.

        Args:
            actions: An action for each row. They are indices shaped (num_envs,) in discrete mode,
                and pairs of price and duration shaped (num_envs, 2) in continuous mode.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play one round in every market, with the actions that `step_async` stored.

        A market whose episode ends starts a new one at once, as stable-baselines3 expects.

        Returns:
            The observations, rewards, dones and infos, each with an entry for every row. An info is
            empty until its episode ends. It then has the last observation under
            "terminal_observation", and the episode's return and length under "episode". An episode
            is never truncated, because the horizon is part of the game.

        Raises:
            InputError: If an action is malformed, such as a NaN or an index out of range.
        """
        self._shown.check(self.task)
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
        self._shown.observations = observations
        return observations, rewards.astype(np.float32), dones, infos

    def action_masks(self) -> Flags:
        """Give the actions that are worth trying in the coming round, as MaskablePPO needs them.

        Returns:
            A boolean array shaped (num_envs, actions), which is True where an action is allowed.

        Raises:
            InputError: If the actions are continuous.
        """
        return self.task.masks()

    def close(self) -> None:
        """Do nothing, since the environment holds no process or file."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute. The rows share one object, so each gives the same value.

        Args:
            attr_name: The attribute's name, such as "scenario".
            indices: The rows to answer for. None means all.

        Returns:
            The attribute's value, once for each of those rows.
        """
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Swap the learner's opponent in all the markets, or attach an attribute of your own.

        A new opponent takes over at once, and the episodes go on.

        Args:
            attr_name: "victim" or "rivals", whichever side the learner does not play, or a new name
                of your own.
            value: The new policy, in any form that the constructor takes, or your attribute's
                value.
            indices: It must be None or name every row, since the rows share their attributes.

        Raises:
            InputError: If only some rows are named, or the attribute is fixed, as the scenario and
                the spaces are.
        """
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
        """Call a method once for the whole batch, and split its result by row.

        Args:
            method_name: A method that returns an entry for each row, such as "action_masks", or one
                that returns None.
            *args: Its positional arguments.
            indices: The rows to answer for. None means all.
            **kwargs: Its keyword arguments.

        Returns:
            The entry of each of those rows, or None for each if the method returned None.
        """
        rows = getattr(self, method_name)(*args, **kwargs)
        if rows is not None and indices is None:
            return list(rows)
        return [None if rows is None else rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        """Tell stable-baselines3 that no row has a Gymnasium wrapper.

        Args:
            wrapper_class: The wrapper that is asked about.
            indices: The rows to answer for. None means all.

        Returns:
            False for each of those rows.
        """
        return [False for _ in self._get_indices(indices)]


class AttackVecEnv(TaskVecEnv):
    """A stable-baselines3 `VecEnv` in which the learner runs all the rivals of a fixed victim.

    Each row is one market. In each round the learner names one bid, which the richest rivals who
    hold no item place, one for each free item. Its reward is minus the victim's utility. The spaces
    are those of `pseudomarket/Attack-v0`, which docs/reference/environment.md describes.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        num_envs: How many markets are played at once.
        victim: The victim's policy: a built-in name, a run folder, a stable-baselines3 .zip,
            `module:attribute`, or a policy object. `set_attr("victim", policy)` swaps it later.
        actions: "discrete" for a choice among the bids on the price grid, or "continuous" for a
            pair of price and duration.
        trust: Whether to import a mechanism that the scenario's file names, and to unpickle a
            policy's files. Either can run any code.
        deterministic: Whether the victim's network takes its likeliest action instead of sampling.
            By default it samples, unless `load_policy` loaded it as deterministic.
        **overrides: Changes to the scenario's keys, such as `rounds=50`, or `seat` to make another
            bidder the victim. Pass `ties="against_first"` to play the game that the commands report
            on, in which the victim loses all ties.

    Raises:
        InputError: If an argument is invalid, or the victim has no rival.

    Example:
        >>> import numpy as np
        >>> from pseudomarket_env.training import AttackVecEnv
        >>> env = AttackVecEnv("duel", num_envs=4, victim="robust")
        >>> env.reset().shape
        (4, 17)
        >>> observations, rewards, dones, infos = env.step(np.zeros(4, dtype=int))  # 0 is a pass
        >>> rewards.shape, env.action_masks().shape
        ((4,), (4, 15))
    """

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
    """A stable-baselines3 `VecEnv` in which one policy plays each rival of a fixed victim.

    The rivals cannot talk to each other. Row `market * rivals + rival` is one rival. She sees her
    own seat's observation and then the field `rival`, which runs in even steps from 0 for the first
    rival to 1 for the last. She has a seat's actions, and her reward is minus the victim's utility.
    A model that was trained here can be given to any command as an attacker.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        markets: How many markets are played at once. `num_envs` is this times the number of rivals.
        victim: The victim's policy: a built-in name, a run folder, a stable-baselines3 .zip,
            `module:attribute`, or a policy object. `set_attr("victim", policy)` swaps it later.
        actions: "discrete" for a choice among the bids on the price grid, or "continuous" for a
            pair of price and duration.
        trust: Whether to import a mechanism that the scenario's file names, and to unpickle a
            policy's files. Either can run any code.
        deterministic: Whether the victim's network takes its likeliest action instead of sampling.
            By default it samples, unless `load_policy` loaded it as deterministic.
        **overrides: Changes to the scenario's keys, such as `rounds=50`, or `seat` to make another
            bidder the victim. Pass `ties="against_first"` to play the game that the commands report
            on, in which the victim loses all ties.

    Raises:
        InputError: If an argument is invalid, or the victim has no rival.

    Example:
        >>> from pseudomarket_env.training import RivalsVecEnv
        >>> env = RivalsVecEnv("telescope", markets=4)  # The victim has three rivals.
        >>> env.reset().shape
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
    """A stable-baselines3 `VecEnv` in which the learner is one bidder, against fixed rivals.

    Each row is one market. The learner has the first seat, or the one that `seat` names, and its
    reward is that bidder's utility. The spaces are those of `pseudomarket/Bidder-v0`, which
    docs/reference/environment.md describes.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        num_envs: How many markets are played at once.
        rivals: The policy of the other bidders: a built-in name, a run folder, a stable-baselines3
            .zip, `module:attribute`, or a policy object. A dict by agent gives each her own.
            `set_attr("rivals", policy)` swaps it later.
        actions: "discrete" for a choice among the bids on the price grid, or "continuous" for a
            pair of price and duration.
        trust: Whether to import a mechanism that the scenario's file names, and to unpickle a
            policy's files. Either can run any code.
        deterministic: Whether a rival's network takes its likeliest action instead of sampling. By
            default it samples, unless `load_policy` loaded it as deterministic.
        **overrides: Changes to the scenario's keys, such as `rounds=50`, or `seat` to give the
            learner another bidder's place. Pass `ties="against_first"` to play the game that the
            commands report on, in which the learner loses all ties.

    Raises:
        InputError: If an argument is invalid.

    Example:
        >>> from pseudomarket_env.training import BidderVecEnv
        >>> env = BidderVecEnv("duel", num_envs=4, rivals="blocker")
        >>> env.reset().shape
        (4, 12)
        >>> env.set_attr("rivals", "pacing")
        >>> env.rivals
        'pacing'
    """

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
    """A stable-baselines3 `VecEnv` in which one policy plays every seat, for self-play.

    Row `market * bidders + seat` is one bidder. She has a seat's observation and actions, which
    docs/reference/environment.md describes, and her reward is her own utility.

    Args:
        scenario: The market, as a preset's name, the path of a TOML or JSON file, a dict of keys,
            or a `Scenario`.
        markets: How many markets are played at once. `num_envs` is this times the number of
            bidders.
        actions: "discrete" for a choice among the bids on the price grid, or "continuous" for a
            pair of price and duration.
        **overrides: Changes to the scenario's keys, such as `rounds=50`, and the other keywords of
            `load_scenario`.

    Raises:
        InputError: If an argument is invalid.

    Example:
        >>> from pseudomarket_env.training import MarketVecEnv
        >>> env = MarketVecEnv("duel", markets=4)  # Each market has two bidders.
        >>> env.num_envs, env.reset().shape
        (8, (8, 12))
    """

    def __init__(
        self,
        scenario: ScenarioSource = "telescope",
        markets: int = 64,
        actions: ActionMode = "discrete",
        **overrides: Any,
    ) -> None:
        super().__init__(all_seats_task(load_scenario(scenario, **overrides), markets, actions))
