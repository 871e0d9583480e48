"""Trains an attacker against a fixed victim."""

from pseudomarket_env.agents.global_generators import borrowed_globals
from pseudomarket_env.agents.networks.actors import Weights
from pseudomarket_env.agents.networks.policies import Network, network_policy
from pseudomarket_env.arrays import Floats
from pseudomarket_env.envs.tasks import AttackTask
from pseudomarket_env.policy import Policy
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.scenarios.replay import in_period
from pseudomarket_env.training.evaluation.episodes import episode_ratios
from pseudomarket_env.training.learning.checkpoints import (
    RUN_OFF,
    Checkpoint,
    Trained,
    lowest,
    record,
    validation_episodes,
)
from pseudomarket_env.training.learning.learner import Learner
from pseudomarket_env.training.learning.settings import Hyperparameters
from pseudomarket_env.training.learning.training_loop import Tick, TrainingLoop, run_training
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.run_folder import RunFolder
from pseudomarket_env.training.seeds import Purpose, stream


class _AttackerLoop(TrainingLoop):
    metric = "validation/victim_ratio"
    checkpoints = 20

    def __init__(
        self, scenario: Scenario, victim: Policy, steps: int, settings: Hyperparameters, seed: int
    ) -> None:
        self.scenario, self._victim, self._seed = scenario, victim, seed
        task = AttackTask(scenario, settings.n_envs, victim)
        self.learner = Learner(task, settings, steps, stream(seed, Purpose.TRAINING))

    def score(self, tick: Tick) -> Floats:
        return self.play(self.learner.weights(), 0, tick)

    def play(self, weights: Weights, stage: int, tick: Tick) -> Floats:
        """The victim's ratios against `weights`, in new episodes that double with each stage."""
        seed = stream(self._seed, Purpose.VALIDATION)
        return episode_ratios(
            self.scenario,
            self._victim,
            network_policy(Network(self.learner.actor(weights, greedy=True)), self.scenario, None),
            validation_episodes(self.scenario, self.learner.total) * 2**stage,
            seed.spawn(stage)[-1] if stage else seed,
            lambda fraction: tick(),
        )


@borrowed_globals()
def train_attacker(
    scenario: Scenario,
    victim: Policy,
    steps: int,
    settings: Hyperparameters,
    seed: int,
    folder: RunFolder | None,
    progress: Progress,
    suffix: str = "",
) -> Trained:
    """Train for at least `steps` rounds in all.

    The attacker that results takes its likeliest action: against a fixed victim, mixing gains
    nothing.
    """
    loop = _AttackerLoop(in_period(scenario, "training"), victim, steps, settings, seed)
    checkpoints = run_training(loop, folder, progress, suffix)

    def play(point: Checkpoint, stage: int) -> Floats:
        progress("Choosing", (stage - 1) / len(RUN_OFF))
        return loop.play(point.weights, stage, lambda: None)

    learner, kept = loop.learner, lowest(checkpoints, play)
    progress("Choosing", 1.0)
    attacker = network_policy(Network(learner.actor(kept.weights, greedy=True)), scenario, None)
    return Trained(attacker, record(learner, checkpoints, kept), learner.archive(kept.weights))
