"""Tasks: the observations, actions and rewards of one learner in a batch of markets.

A task is independent of any library's interface. The Gymnasium environments and the
Stable-Baselines3 `VecEnv` classes are thin adapters around one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from pseudomarket_env.arrays import Flags, Floats, Ints, Observations
from pseudomarket_env.envs.attack_fields import ATTACK_OBSERVATION_NAMES
from pseudomarket_env.envs.attack_game import (
    Attacker,
    AttackGame,
    attack_actions,
    attack_masks,
    victim_game,
)
from pseudomarket_env.envs.attack_history import NAMES_WITH_HISTORY, History
from pseudomarket_env.envs.fixed_market import FixedMarket
from pseudomarket_env.envs.space_labels import labelled
from pseudomarket_env.envs.team_observations import TEAM_OBSERVATION_NAMES, TeamView, rival_seats
from pseudomarket_env.errors import InputError, whole_number
from pseudomarket_env.market.actions import (
    NO_MASKS,
    ActionMode,
    BidMenu,
    ContinuousActions,
    DiscreteActions,
    is_discrete,
    seat_actions,
)
from pseudomarket_env.market.game import Game
from pseudomarket_env.market.observations import OBSERVATION_NAMES, observe
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.model import Scenario

MAX_MARKETS = 2**20
MAX_BATCH_SEATS = 2**25


class Opponent(NamedTuple):
    """The side of a task that a fixed policy plays, with what is needed to swap that policy.

    Attributes:
        side: "victim" or "rivals".
        source: What the environment's attribute of that name shows: the policy's name or path, or
            the policy itself.
        remake: Builds the same task with another policy on that side.
    """

    side: str
    source: object
    remake: Callable[[object], "Task"]


class Task(ABC):
    """One learner's view of a batch of markets.

    The learner controls `width` agents in each market. Each is one *row*, with its own observation,
    action and reward. The rows are ordered by market, and then by agent.
    """

    scenario: Scenario
    game: Game
    observation_names: tuple[str, ...]
    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    width = 1
    attacks = False
    """Whether each row's reward is minus the victim's utility, instead of a bidder's own utility.
    """
    opponent: "Opponent | None" = None

    @property
    def rows(self) -> int:
        return self.game.market.size * self.width

    def finished(self) -> Flags:
        """Return for each market whether its last round has been played."""
        return self.game.market.rounds_played >= self.scenario.rounds

    @abstractmethod
    def observe(self) -> Observations:
        """Return the observations as a new array shaped (rows, fields)."""

    @abstractmethod
    def masks(self) -> Flags:
        """Return flags for the discrete actions that are worth trying, shaped (rows, actions)."""

    @abstractmethod
    def play(self, actions: ArrayLike) -> Floats:
        """Play a round and return each row's reward. Bad actions raise `InputError` before play."""


class TaskAdapter(FixedMarket):
    """The base class of the environments that wrap a task.

    Assigning to `victim` or `rivals` swaps the fixed side's policy at once, and the episodes in
    play go on.
    """

    task: Task

    def _played_scenario(self) -> Scenario:
        return self.task.scenario

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.task.observation_names

    @property
    def clock(self) -> Ints:
        """By row, the coming round's number in a replayed log, and otherwise in the episode."""
        return self.task.game.market.clock().repeat(self.task.width)

    def _opponent(self, side: str) -> object:
        if self.task.opponent is None or self.task.opponent.side != side:
            raise AttributeError(side)
        return self.task.opponent.source

    def _swap(self, side: str, source: object) -> None:
        if (opponent := self.task.opponent) is None:
            raise InputError(f"{side}: the learner has every seat here.")
        if opponent.side != side:
            raise InputError(f"{side}: that is the learner's side here. Set {opponent.side}.")
        task = opponent.remake(source)
        task.game.take_over(self.task.game)
        self.task = task

    victim = property(
        lambda self: self._opponent("victim"), lambda self, to: self._swap("victim", to)
    )
    rivals = property(
        lambda self: self._opponent("rivals"), lambda self, to: self._swap("rivals", to)
    )


def batch_size(scenario: Scenario, markets: int, name: str = "num_envs") -> int:
    """Return `markets`, or raise `InputError` about the argument `name` if it is out of range."""
    return whole_number(name, markets, 1, min(MAX_MARKETS, MAX_BATCH_SEATS // len(scenario.seats)))


class SeatsTask(Task):
    """A task in which the learner bids in a range of seats, each rewarded with its own utility."""

    observation_names = OBSERVATION_NAMES
    side = "seat"

    def __init__(self, scenario: Scenario, game: Game, seats: range, mode: ActionMode) -> None:
        self.scenario, self.game, self.seats, self.width = scenario, game, seats, len(seats)
        self.actions: BidMenu | ContinuousActions = seat_actions(scenario, mode)
        box = spaces.Box(0, 1, (len(self.observation_names),))
        self.observation_space = labelled(box, self.side, scenario)
        self.action_space = labelled(self.actions.space(), self.side, scenario)
        self._columns = slice(seats.start, seats.stop)

    def observe(self) -> Observations:
        return observe(self.game.market, self.seats).reshape(self.rows, -1)

    def masks(self) -> Flags:
        if not isinstance(self.actions, DiscreteActions):
            raise InputError(NO_MASKS)
        masks = self.actions.masks(self.game.market, self.seats.stop)[:, self._columns]
        return masks.reshape(self.rows, -1).view(np.bool_)

    def play(self, actions: ArrayLike) -> Floats:
        prices, durations = self.actions.for_kernel(self.actions.checked(actions, self.rows))
        self.game.prices[:, self._columns] = prices.reshape(-1, self.width)
        self.game.durations[:, self._columns] = durations.reshape(-1, self.width)
        self.game.step()
        return self.game.market.utility[:, self._columns].flatten()


def bidder_task(scenario: Scenario, size: int, rivals: Attacker, mode: ActionMode) -> SeatsTask:
    """Return the task in which the learner has the first seat and plays against fixed `rivals`."""
    game = victim_game(scenario, batch_size(scenario, size), None, rivals)
    return SeatsTask(scenario, game, range(1), mode)


def all_seats_task(scenario: Scenario, size: int, mode: ActionMode) -> SeatsTask:
    """Return the task in which the learner has every seat, as in self-play."""
    game = Game(scenario, batch_size(scenario, size, "markets"), {})
    return SeatsTask(scenario, game, range(len(scenario.seats)), mode)


class RivalsTask(SeatsTask):
    """A task with a row for each rival. Every row's reward is minus the victim's utility."""

    observation_names: tuple[str, ...] = TEAM_OBSERVATION_NAMES
    side = "team"
    attacks = True

    def __init__(
        self, scenario: Scenario, size: int, victim: Policy, mode: ActionMode = "discrete"
    ) -> None:
        if len(scenario.seats) < 2:
            raise InputError("bidders: the victim has no rival. Add a second bidder.")
        game = Game(scenario, batch_size(scenario, size, "markets"), {range(1): victim})
        super().__init__(scenario, game, rival_seats(scenario), mode)
        self._view = TeamView(scenario)

    def observe(self) -> Observations:
        return self._view.extended(super().observe(), self.seats)

    def play(self, actions: ArrayLike) -> Floats:
        super().play(actions)
        # Subtracting from 0.0, unlike negating, does not turn a reward of 0 into -0.0.
        return 0.0 - self.game.market.utility[:, 0].repeat(self.width)


class AttackTask(Task):
    """A task in which one row controls all the rivals, rewarded with minus the victim's utility."""

    game: AttackGame
    observation_names = ATTACK_OBSERVATION_NAMES
    attacks = True

    def __init__(
        self, scenario: Scenario, size: int, victim: Policy, mode: ActionMode = "discrete"
    ) -> None:
        self.scenario = scenario
        self.actions = (
            attack_actions(scenario) if is_discrete(mode) else ContinuousActions(scenario)
        )
        self.game = AttackGame(scenario, batch_size(scenario, size), victim)
        box = spaces.Box(-1, 1, (len(self.observation_names),))
        self.observation_space = labelled(box, "attacker", scenario)
        self.action_space = labelled(self.actions.space(), "attacker", scenario)

    def observe(self) -> Observations:
        return self.game.observe()

    def masks(self) -> Flags:
        if not isinstance(self.actions, BidMenu):
            raise InputError(NO_MASKS)
        return attack_masks(self.scenario, self.actions, self.game.observe())

    def play(self, actions: ArrayLike) -> Floats:
        menu, checked = self.actions, self.actions.checked(actions, self.rows)
        if isinstance(menu, BidMenu):
            self.game.attack(menu.prices, menu.durations, np.require(checked, np.int64, ["C", "W"]))
        else:
            self.game.attack(*menu.for_kernel(checked))
        return 0.0 - self.game.market.utility[:, 0]


class AttackTaskWithHistory(AttackTask):
    """An `AttackTask` whose observations also have the fields of `attack_history.HistoryField`."""

    observation_names = NAMES_WITH_HISTORY

    def __init__(self, scenario: Scenario, size: int, victim: Policy) -> None:
        super().__init__(scenario, size, victim)
        self._history = History(scenario)
        self.game.tell_of_starts(self._history.reset)

    def observe(self) -> Observations:
        return self._history.preview(self.game.observe())

    def play(self, actions: ArrayLike) -> Floats:
        seen, rewards = self.game.observe(), super().play(actions)
        self._history.follow(seen)
        return rewards
