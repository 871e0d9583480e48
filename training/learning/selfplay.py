"""Trains one policy that plays every seat, with each seat rewarded for its own utility."""

from functools import partial

import numpy as np

from pseudomarket_env.agents.networks.actors import DiscreteActor
from pseudomarket_env.agents.networks.policies import Network, network_policy
from pseudomarket_env.arrays import Floats
from pseudomarket_env.envs.tasks import all_seats_task
from pseudomarket_env.scenarios.ideal_utility import ideal_plan
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.welfare import episode_totals, everyone
from pseudomarket_env.training.learning.checkpoints import (
    record,
    validation_episodes,
)
from pseudomarket_env.training.learning.customising import NOTHING, Customised
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.learning.settings import SelfPlaySettings
from pseudomarket_env.training.learning.training_loop import (
    Scorer,
    Tick,
    TrainingLoop,
    run_training,
)
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.report import Training
from pseudomarket_env.training.runs.run_folder import RunFolder
from pseudomarket_env.training.seeds import Purpose, stream


class _SelfPlayLoop(TrainingLoop):
    """Scores a checkpoint by welfare, as a fraction of the sum of the ideal utilities."""

    metric = "validation/welfare_ratio"

    def __init__(
        self,
        scenario: Scenario,
        steps: int,
        settings: SelfPlaySettings,
        seed: int,
        custom: Customised,
    ) -> None:
        self.scenario, self._seed = scenario, seed
        task = all_seats_task(scenario, -(-settings.n_envs // len(scenario.seats)), "discrete")
        self.learner = Learner(task, settings, steps, stream(seed, Purpose.TRAINING), custom=custom)

    def scorer(self) -> Scorer:
        return partial(self._score, Network(self.learner.actor()))

    def _score(self, network: Network, tick: Tick) -> Floats:
        scenario, seats = self.scenario, len(self.scenario.seats)
        ideal = sum(ideal_plan(scenario, seat).utility for seat in range(seats)) * scenario.rounds
        batches = episode_totals(
            scenario,
            everyone(scenario, partial(network_policy, network, scenario)),
            validation_episodes(scenario, self.learner.total // (2 * seats)),
            stream(self._seed, Purpose.VALIDATION),
            tick,
        )
        return np.concatenate([batch.utility.sum(axis=1) / ideal for batch in batches])


def train_shared(
    scenario: Scenario,
    steps: int,
    settings: SelfPlaySettings,
    seed: int,
    folder: RunFolder | None,
    progress: Progress,
    custom: Customised = NOTHING,
) -> tuple[DiscreteActor, Training, bytes]:
    """Train for at least `steps` bids, and return the last policy, its record and its .zip.

    The learning curve shows welfare divided by the sum of the ideal utilities. No bidder is
    rewarded for welfare, so it is not used to choose a checkpoint.
    """
    loop = _SelfPlayLoop(in_period(scenario, "training"), steps, settings, seed, custom)
    checkpoints = run_training(loop, folder, progress)
    learner, last = loop.learner, checkpoints[-1]
    return learner.actor(), record(learner, checkpoints, last), learner.archive(last.weights)
