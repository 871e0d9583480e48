"""Trains a defender and an attacker in turns, against a growing population of attackers."""

from collections.abc import Sequence

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike
from stable_baselines3.common.logger import Logger

from pseudomarket_env.actions import checked_indices
from pseudomarket_env.agents.catalog import SCRIPTED
from pseudomarket_env.agents.defender import FEATURE_NAMES, Defender, PriceChoice
from pseudomarket_env.agents.exact import UnavailableError
from pseudomarket_env.agents.learned import LearnedAttacker
from pseudomarket_env.agents.responses import best_response
from pseudomarket_env.arrays import Flags, Floats, Observations
from pseudomarket_env.attack_game import contest
from pseudomarket_env.policy import Bids, Policy
from pseudomarket_env.scenario import Scenario
from pseudomarket_env.tasks import AttackTask, SeatsTask, batch_size
from pseudomarket_env.training.checkpoints import (
    Checkpoint,
    Trained,
    checkpoint_steps,
    record,
    validation_episodes,
)
from pseudomarket_env.training.learner import Learner, training_log
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.run_folder import RunFolder
from pseudomarket_env.training.seeds import Purpose, stream
from pseudomarket_env.training.settings import DefenderSettings, PPOSettings
from pseudomarket_env.training.simulation import episode_ratios

_CHECKPOINTS = 10
_MOST_LEARNED = 512


class Mixture:
    """Splits a batch of markets among policies, which can be replaced between rounds."""

    def __init__(self) -> None:
        self.members: Sequence[tuple[float, Policy]] = ()

    def bid(self, observations: Observations, rng: np.random.Generator) -> Bids:
        ends = np.cumsum([share for share, _ in self.members])[:-1] * len(observations)
        parts = zip(self.members, np.split(observations, ends.astype(int)), strict=True)
        prices, durations = zip(
            *(policy.bid(part, rng) for (_, policy), part in parts if len(part)), strict=True
        )
        return Bids(np.concatenate(prices), np.concatenate(durations))


class DefenceTask(SeatsTask):
    """The first seat, with the features and options of `PriceChoice`."""

    observation_names = FEATURE_NAMES

    def __init__(self, scenario: Scenario, size: int, attacker: Policy) -> None:
        game = contest(scenario, batch_size(scenario, size), None, attacker)
        super().__init__(scenario, game, 1, "discrete")
        self._choice = PriceChoice(scenario, 0)
        self.observation_space = spaces.Box(-1, 1, (len(FEATURE_NAMES),))
        self.action_space = spaces.Discrete(len(self._choice.prices))

    def observe(self) -> Observations:
        return self._choice.features(super().observe())

    def masks(self) -> Flags:
        return self._choice.masks(super().observe())

    def play(self, actions: ArrayLike) -> Floats:
        options = checked_indices(actions, self.rows, len(self._choice.prices))
        return super().play(self._choice.seat_actions(super().observe(), options[:, None])[:, 0])


class _Contest:
    """The two learners, and the attackers that she has met."""

    def __init__(
        self, scenario: Scenario, steps: int, settings: DefenderSettings, seed: int, logger: Logger
    ) -> None:
        self._scenario, self._settings = scenario, settings
        self._attackers, self._victims = Mixture(), Mixture()
        hers, theirs, draws = stream(seed, Purpose.DEFENCE).spawn(3)
        shared = settings.model_dump(include=set(PPOSettings.model_fields))
        self.attacker = Learner(
            AttackTask(scenario, settings.n_envs, self._victims),
            PPOSettings(**shared),
            steps,
            theirs,
            Logger(None, []),
        )
        task = DefenceTask(scenario, settings.n_envs, self._attackers)
        self.defender = Learner(task, settings, steps, hers, logger)
        self.scripted = [make(scenario) for make in SCRIPTED.values()]
        self.learned: list[Policy] = []
        self._rng = np.random.default_rng(draws)

    def take_turns(self) -> None:
        """The attacker answers her policy and joins the population. Then she answers that."""
        goal = self.defender.steps + self._settings.turn_steps
        self._victims.members = [(1.0, Defender(self.defender.chooser(), self._scenario))]
        self.attacker.train_until(goal)
        if len(self.learned) == _MOST_LEARNED:
            del self.learned[::2]
        self.learned.append(LearnedAttacker(self.attacker.chooser(), self._scenario))
        latest = self._settings.latest_share
        self._attackers.members = [
            (latest, self.learned[-1]),
            *(
                ((1 - latest) / 2, members[self._rng.integers(len(members))])
                for members in (self.learned, self.scripted)
            ),
        ]
        self.defender.train_until(goal)


def train_defender(
    scenario: Scenario,
    steps: int,
    settings: DefenderSettings,
    seed: int,
    max_states: int,
    folder: RunFolder | None,
    progress: Progress,
) -> Trained:
    """Train each side for at least `steps` rounds. The exact best response never trains her.

    Where it can be computed, it scores the checkpoints and the best is kept. Otherwise the last is
    kept, since a high score against the attackers so far may only mean that they are behind.
    """
    checkpoints: list[Checkpoint] = []
    with training_log(folder) as logger:
        sides = _Contest(scenario, steps, settings, seed, logger)
        learner = sides.defender
        for goal in checkpoint_steps(scenario, steps, _CHECKPOINTS):
            if checkpoints and goal <= learner.steps:
                continue
            while learner.steps < goal:
                progress("Defending", learner.steps / steps)
                sides.take_turns()
            attackers = [*sides.scripted, *sides.learned[-1:]]
            policy = Defender(learner.chooser(), scenario)
            ratios = _worst_known(scenario, policy, attackers, steps, seed, max_states)
            checkpoints.append(Checkpoint(learner.steps, learner.weights(), ratios))
            logger.record("validation/worst_ratio", float(ratios.mean()))
            logger.dump(learner.steps)
    progress("Defending", 1.0)
    kept = checkpoints[-1]
    if len(kept.ratios) == 1:
        kept = max(checkpoints, key=lambda point: float(point.ratios[0]))
    policy = Defender(learner.chooser(kept.weights), scenario)
    return Trained(policy, record(learner, checkpoints, kept), learner.archive(kept.weights))


def _worst_known(
    scenario: Scenario,
    policy: Policy,
    attackers: list[Policy],
    steps: int,
    seed: int,
    max_states: int,
) -> Floats:
    """Her exact worst case alone, or else her ratios against the strongest of `attackers`."""
    try:
        return np.array([best_response(scenario, policy, max_states).ratio])
    except UnavailableError:
        episodes, keys = validation_episodes(scenario, steps // 4), stream(seed, Purpose.VALIDATION)
        games = (episode_ratios(scenario, policy, each, episodes, keys) for each in attackers)
        return min((np.concatenate(list(game)) for game in games), key=lambda r: float(r.mean()))
