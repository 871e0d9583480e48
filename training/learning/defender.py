"""Trains a defender and an attacker in alternating turns, each against the other's latest policy.

With `latest_share` below 1, some of the defender's markets have an earlier attacker or a scripted
one instead.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pseudomarket_env.agents.loading.catalog import SCRIPTED, usual_scripts
from pseudomarket_env.agents.networks.actors import Weights
from pseudomarket_env.agents.networks.defender import Defender
from pseudomarket_env.agents.networks.policies import Network, network_policy
from pseudomarket_env.agents.solvers.best_response import solve_response
from pseudomarket_env.arrays import Floats, Observations
from pseudomarket_env.envs.tasks import AttackTask
from pseudomarket_env.errors import UnavailableError
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.episodes import episode_ratios
from pseudomarket_env.training.learning.checkpoints import (
    Trained,
    record,
    validation_episodes,
)
from pseudomarket_env.training.learning.customising import NOTHING, Customised
from pseudomarket_env.training.learning.sb3.defence_task import DefenceTask
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.learning.settings import DefenderSettings, PPOSettings
from pseudomarket_env.training.learning.training_loop import (
    Scorer,
    Tick,
    TrainingLoop,
    run_training,
)
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.runs.run_folder import RunFolder
from pseudomarket_env.training.seeds import Purpose, stream

_MOST_LEARNED = 128
"""The most earlier attackers that are kept. At this number, every other one is dropped."""


class Mixture:
    """A policy that gives each of its `members` a fixed share of a batch's markets.

    The members, which are pairs of a share and a policy, can be replaced between rounds.
    """

    def __init__(self) -> None:
        self.members: Sequence[tuple[float, Policy]] = ()

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        ends = np.cumsum([share for share, _ in self.members])[:-1] * len(observations)
        parts = zip(self.members, np.split(observations, ends.astype(int)), strict=True)
        prices, durations = zip(
            *(policy.bid(part, rng) for (_, policy), part in parts if len(part)), strict=True
        )
        return Bids(np.concatenate(prices), np.concatenate(durations))


class _DefenderLoop(TrainingLoop):
    """The defender's and the attacker's learners, and a population of earlier attackers."""

    task = "Defending"
    metric = "validation/worst_ratio"

    def __init__(
        self,
        scenario: Scenario,
        steps: int,
        settings: DefenderSettings,
        seed: int,
        max_states: int,
        custom: Customised,
    ) -> None:
        self.scenario, self._settings = scenario, settings
        self._seed, self._max_states = seed, max_states
        self._attackers, self._victims = Mixture(), Mixture()
        defender_seed, attacker_seed, draws = stream(seed, Purpose.DEFENCE).spawn(3)
        shared = PPOSettings(**settings.model_dump(include=set(PPOSettings.model_fields)))
        attack = AttackTask(scenario, settings.n_envs, self._victims)
        self._attacker = Learner(attack, shared, steps, attacker_seed)
        defence = DefenceTask(scenario, settings.n_envs, self._attackers)
        generators = self._attacker.generators
        self.learner = Learner(defence, settings, steps, defender_seed, generators, custom)
        self._scripted = [SCRIPTED[name](scenario) for name in usual_scripts(scenario)]
        self._population: list[Weights] = []
        self._rng = np.random.default_rng(draws)

    def train_until(self, steps: float, tick: Tick) -> None:
        """Alternate turns until the defender has trained for `steps`.

        In each turn the attacker trains against a frozen copy of the defender, and joins the
        population. The defender then trains against the frozen attackers.
        """
        latest = self._settings.latest_share
        while self.learner.steps < steps and not self.learner.stopped:
            goal = self.learner.steps + self._settings.turn_steps
            self._victims.members = [(1.0, Defender(self.learner.actor(), self.scenario))]
            self._attacker.train_until(goal, tick)
            if len(self._population) == _MOST_LEARNED:
                del self._population[::2]
            self._population.append(self._attacker.weights())
            earlier, script = self._rng.integers([len(self._population), len(self._scripted)])
            self._attackers.members = [
                (latest, self._learned(self._population[-1])),
                ((1 - latest) / 2, self._learned(self._population[earlier])),
                ((1 - latest) / 2, self._scripted[script]),
            ]
            self.learner.train_until(goal, tick)

    def _learned(self, weights: Weights) -> Policy:
        return network_policy(Network(self._attacker.actor(weights)), self.scenario, None)

    def scorer(self) -> Scorer:
        attackers = [*self._scripted, *map(self._learned, self._population[-1:])]
        return partial(self._score, Defender(self.learner.actor(), self.scenario), attackers)

    def _score(self, policy: Policy, attackers: Sequence[Policy], tick: Tick) -> Floats:
        """Return the defender's exact worst case, or else her ratios against the best attacker."""
        scenario = self.scenario
        with suppress(UnavailableError):
            return np.array(
                [solve_response(scenario, policy, self._max_states, lambda _: tick()).ratio]
            )
        episodes = validation_episodes(scenario, self.learner.total // 4)
        keys = stream(self._seed, Purpose.VALIDATION)
        games = (
            episode_ratios(scenario, policy, attacker, episodes, keys, lambda _: tick())
            for attacker in attackers
        )
        return min(games, key=lambda ratios: float(ratios.mean()))

    def state(self) -> dict[str, Any]:
        sides = {"defender": self.learner.state(), "attacker": self._attacker.state()}
        return sides | {"population": self._population}

    def restore(self, state: dict[str, Any]) -> None:
        self.learner.restore(state["defender"])
        self._attacker.restore(state["attacker"])
        self._population = state["population"]


def train_defender(
    scenario: Scenario,
    steps: int,
    settings: DefenderSettings,
    seed: int,
    max_states: int,
    folder: RunFolder | None,
    progress: Progress,
    custom: Customised = NOTHING,
) -> Trained[Policy]:
    """Train a defender and an attacker for at least `steps` rounds each, and return the defender.

    If the exact best response can be computed, it scores the checkpoints and the best is kept. It
    is never an opponent in training. Otherwise the last checkpoint is kept, since a high score
    against the attackers so far may only mean that they have not yet adapted.
    """
    past = in_period(scenario, "training")
    loop = _DefenderLoop(past, steps, settings, seed, max_states, custom)
    checkpoints = run_training(loop, folder, progress)
    learner, kept = loop.learner, checkpoints[-1]
    if len(kept.ratios) == 1:
        kept = max(checkpoints, key=lambda point: float(point.ratios[0]))
    actor, training = learner.actor(kept.weights), record(learner, checkpoints, kept)
    return Trained(Defender(actor, scenario), actor, training, learner.archive(kept.weights))
