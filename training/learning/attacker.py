"""Trains an attacker against a fixed victim, for a set number of steps or in stages."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pseudomarket_env.agents.loading.catalog import attacker_policy
from pseudomarket_env.agents.loading.run_folders import AttackerRole, made_specification
from pseudomarket_env.agents.networks.actors import DiscreteActor, Weights
from pseudomarket_env.envs.attack_game import Attacker
from pseudomarket_env.envs.tasks import AttackTask, AttackTaskWithHistory, Task
from pseudomarket_env.policy import Policy
from pseudomarket_env.policy_profile import profile
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.bounds import Bounds
from pseudomarket_env.training.evaluation.episodes import Advance, episode_ratios, episodes_for
from pseudomarket_env.training.evaluation.estimates import Estimate, Gains
from pseudomarket_env.training.evaluation.measuring import precise_means
from pseudomarket_env.training.learning.checkpoints import (
    Checkpoint,
    Trained,
    finalists,
    record,
    validation_episodes,
)
from pseudomarket_env.training.learning.customising import NOTHING, Customised
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.learning.sb3.team_task import CentralTeamTask, TeamTask
from pseudomarket_env.training.learning.sb3.watch_task import WatchTask
from pseudomarket_env.training.learning.settings import Hyperparameters, OnPolicy
from pseudomarket_env.training.learning.stopping import AT_THE_LIMIT, STAGE_ENDS, reason_to_stop
from pseudomarket_env.training.learning.training_loop import (
    Scorer,
    Tick,
    TrainingLoop,
    run_training,
)
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.runs.run_folder import RunFolder
from pseudomarket_env.training.seeds import Purpose, stream

_MARGIN, _MOST_ROUNDS = 0.0005, 8_000_000
"""The 95% margin that checkpoints and stages are compared at, and the most rounds played for it."""
_TASKS = {
    "attacker": AttackTask,
    "attacker-with-history": AttackTaskWithHistory,
    "attacker-with-watch": WatchTask,
}
_TEAM_CHECKPOINTS = 20
_RIVALS_SCORED_IN_FULL = 3
"""A team with more rivals than this is scored on proportionally fewer rounds."""


class Recipe(NamedTuple):
    """Which kind of attacker to train, and how."""

    settings: Hyperparameters
    seed: int
    role: AttackerRole = "attacker"
    custom: Customised = NOTHING


def _ready(role: AttackerRole, actor: DiscreteActor, scenario: Scenario) -> Attacker:
    """Wrap a network's actor as an attacker that can play in `scenario`."""
    return attacker_policy(made_specification(role, actor), scenario)


class _AttackerLoop(TrainingLoop):
    """Trains for a set number of steps, and scores a checkpoint by the victim's ratio."""

    metric = "validation/victim_ratio"
    checkpoints = 20
    stopped_because: str | None = None

    def __init__(self, scenario: Scenario, victim: Policy, steps: int, recipe: Recipe) -> None:
        self.scenario, self._victim, self._seed = scenario, victim, recipe.seed
        self._role, self.thread_safe = recipe.role, profile(victim).thread_safe
        settings, rivals = recipe.settings, len(scenario.seats) - 1
        self._scoring_cost = 1.0
        if recipe.role == "team":
            # Every rival needs a forward pass in every round, so a large team is scored on fewer
            # rounds. Past 20 bidders, `episodes_for` already lowers the number.
            self._scoring_cost = max(1.0, min(rivals, 20) / _RIVALS_SCORED_IN_FULL)
            settings = settings.in_whole_markets(rivals)
            # DQN has no critic, and a user's features extractor would mix the two halves of a row.
            extracts = "features_extractor_class" in (recipe.custom.policy_kwargs or {})
            team = CentralTeamTask if isinstance(settings, OnPolicy) and not extracts else TeamTask
            task: Task = team(scenario, settings.n_envs // rivals, victim)
        else:
            task = _TASKS[recipe.role](scenario, settings.n_envs, victim)
        seed = stream(recipe.seed, Purpose.TRAINING)
        self.learner = Learner(task, settings, steps, seed, custom=recipe.custom)

    def validation_size(self) -> int:
        return validation_episodes(self.scenario, int(self.learner.total / self._scoring_cost))

    def scorer(self) -> Scorer:
        # A scorer on another thread must not share the victim with the training markets.
        victim = copy.deepcopy(self._victim) if self.thread_safe else self._victim
        sides, episodes = (victim, self.attacker(self.learner.weights())), self.validation_size()
        seed = stream(self._seed, Purpose.VALIDATION)
        return lambda tick: episode_ratios(self.scenario, *sides, episodes, seed, lambda _: tick())

    def attacker(self, weights: Weights) -> Attacker:
        return _ready(self._role, self.learner.actor(weights, greedy=True), self.scenario)

    def measure(
        self, attackers: Sequence[Attacker], rounds: int, advance: Advance
    ) -> list[Estimate]:
        """Measure the victim's ratio against each attacker precisely, in at most `rounds`.

        The episodes are the same in every call, and are not those that score the checkpoints.
        """
        [seed] = stream(self._seed, Purpose.VALIDATION).spawn(1)
        most = episodes_for(self.scenario, int(rounds / self._scoring_cost))
        return precise_means(self.scenario, self._victim, attackers, _MARGIN, most, seed, advance)

    def choose(self, scored: list[Checkpoint], progress: Progress) -> Checkpoint:
        """Return the checkpoint to keep, after measuring the finalists more precisely.

        Good checkpoints differ by less than the sampling error of their validation scores.
        """
        field = finalists(scored)
        attackers = [self.attacker(point.weights) for point in field]
        rounds = min(_MOST_ROUNDS, self.learner.total)
        ratios = self.measure(attackers, rounds, partial(progress, "Choosing"))
        return field[int(np.argmin([ratio.mean for ratio in ratios]))]


class Briefly(NamedTuple):
    """Asks for a training of `steps` rounds that spends little time on scoring checkpoints."""

    steps: int


class _BriefLoop(_AttackerLoop):
    """Scores few checkpoints, and keeps the best of those without playing them again."""

    checkpoints = 4

    def choose(self, scored: list[Checkpoint], progress: Progress) -> Checkpoint:
        return _lowest(scored)


class StoppingTargets(NamedTuple):
    """The exact bounds and the other attackers that decide when staged training stops.

    They are used only between stages, and never enter the learner's rewards or observations.
    """

    bounds: Bounds
    attackers: Sequence[Attacker]


class _StagedLoop(_AttackerLoop):
    """Trains in ever longer stages, until there is a `reason_to_stop`."""

    checkpoints = 5

    def __init__(
        self, scenario: Scenario, victim: Policy, targets: StoppingTargets, recipe: Recipe
    ) -> None:
        super().__init__(scenario, victim, STAGE_ENDS[0], recipe)
        self._targets, self._stages = targets, list[Estimate]()
        if recipe.role == "team":
            self.checkpoints = _TEAM_CHECKPOINTS

    def _result_of(self, scored: list[Checkpoint], stage: int) -> Checkpoint:
        """Return the checkpoint that ends a stage, counted from 0, or a team's best one in it.

        A team's rivals can be nearly indifferent about blocking, so that its likeliest actions
        differ much from one checkpoint to the next.
        """
        last = _ending(scored, STAGE_ENDS[stage])
        if self._role != "team":
            return last
        start = _ending(scored, STAGE_ENDS[stage - 1]).steps if stage else 0
        within = [point for point in scored if start < point.steps <= last.steps] or [last]
        return _lowest(within)

    def validation_size(self) -> int:
        """Return the same number in every stage, so that the curve's points are comparable."""
        return validation_episodes(self.scenario, int(STAGE_ENDS[2] / self._scoring_cost))

    def goals(self, scored: list[Checkpoint], tick: Tick) -> Iterator[float]:
        @cache
        def others() -> Estimate:
            ratios = self.measure(self._targets.attackers, _MOST_ROUNDS, lambda _: tick())
            return min(ratios, key=lambda ratio: ratio.mean)

        for number, (start, end) in enumerate(pairwise([0, *STAGE_ENDS]), 1):
            self.learner.start, self.learner.total = start, end
            self.task = f"Training, stage {number}" if start else "Training"
            yield from super().goals(scored, tick)
            # A resumed run passes through its earlier stages again. They are not measured twice,
            # and only the latest one can stop the training.
            if len(self._stages) < number:
                attacker = self.attacker(self._result_of(scored, number - 1).weights)
                self._stages += self.measure([attacker], _MOST_ROUNDS, lambda _: tick())
            if len(self._stages) == number and (
                reason := reason_to_stop(
                    self._stages, self._targets.bounds, others, self._role == "team"
                )
            ):
                self.stopped_because = reason
                return
        self.stopped_because = AT_THE_LIMIT

    def choose(self, scored: list[Checkpoint], progress: Progress) -> Checkpoint:
        if self.learner.stopped:  # Its last stage is unfinished, and has not been measured.
            return super().choose(scored, progress)
        return self._result_of(scored, int(np.argmin([stage.mean for stage in self._stages])))

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "stages": [(each.count, each.mean, each.squares) for each in self._stages]
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._stages = [
            Estimate(count, mean, squares, Gains.in_ratio(self.scenario))
            for count, mean, squares in state["stages"]
        ]


def _lowest(scored: list[Checkpoint]) -> Checkpoint:
    """Return the checkpoint that left the victim least in validation, the latest among equals."""
    return min(reversed(scored), key=lambda point: float(point.ratios.mean()))


def _ending(scored: list[Checkpoint], end: int) -> Checkpoint:
    """Return the checkpoint that ends the stage which lasts until step `end`."""
    return next(point for point in scored if point.steps >= end)


def train_attacker(
    scenario: Scenario,
    victim: Policy,
    length: int | Briefly | StoppingTargets,
    recipe: Recipe,
    folder: RunFolder | None,
    progress: Progress,
    suffix: str = "",
) -> Trained[Attacker]:
    """Train an attacker, and return its best checkpoint.

    The trained attacker always takes its likeliest action, because randomising gains nothing
    against a fixed victim.

    Args:
        scenario: The market. Of a replayed log, only the training period is played.
        victim: The policy in the first seat.
        length: The least number of steps, or `StoppingTargets` to train in stages.
        recipe: The kind of attacker, its hyperparameters and its seed.
        folder: Where to save checkpoints and logs, and to resume from. None saves nothing.
        progress: Receives reports of progress.
        suffix: Added to the names of those files, if the folder holds a second training.
    """
    past = in_period(scenario, "training")
    if isinstance(length, StoppingTargets):
        loop: _AttackerLoop = _StagedLoop(past, victim, length, recipe)
    elif isinstance(length, Briefly):
        loop = _BriefLoop(past, victim, length.steps, recipe)
    else:
        loop = _AttackerLoop(past, victim, length, recipe)
    checkpoints = run_training(loop, folder, progress, suffix)
    learner, kept = loop.learner, loop.choose(checkpoints, progress)
    actor, training = learner.actor(kept.weights, greedy=True), record(learner, checkpoints, kept)
    reason = training.stopped_because or loop.stopped_because
    training = replace(training, stopped_because=reason, team=recipe.role == "team")
    attacker = _ready(recipe.role, actor, scenario)
    return Trained(attacker, actor, training, learner.archive(kept.weights))
