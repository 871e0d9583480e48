"""The loop that every training shares: train a stretch, score it, save it, and resume."""

import io
import pickle
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from pseudomarket_env.arrays import Floats
from pseudomarket_env.errors import InputError
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.learning.checkpoints import Checkpoint
from pseudomarket_env.training.learning.event_log import EventLog
from pseudomarket_env.training.learning.interruption import held_signals
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.result import FORMAT
from pseudomarket_env.training.runs.run_folder import RunFolder

Tick = Callable[[], None]
"""Called often, and only while every learner is between two updates."""

_SAVE_SECONDS = 60


class TrainingLoop(ABC):
    """What to train, and how to score it."""

    task = "Training"
    metric: str
    checkpoints = 10
    scenario: Scenario
    learner: Learner

    def train_until(self, steps: float, tick: Tick) -> None:
        self.learner.train_until(steps, tick)

    def goals(self, scored: list[Checkpoint], tick: Tick) -> Iterator[float]:
        """The steps at which to score. Each is asked for once `scored` has those before it."""
        # A long episode is slow to validate on, so it is done less often.
        stretches = int(np.clip(100_000 // self.scenario.rounds, 1, self.checkpoints))
        yield from np.linspace(self.learner.start, self.learner.total, 1 + stretches)

    @abstractmethod
    def score(self, tick: Tick) -> Floats:
        """A ratio for each validation episode, or a single exact one."""

    def state(self) -> dict[str, Any]:
        """Tensors and plain data, from which `restore` goes on."""
        return self.learner.state()

    def restore(self, state: dict[str, Any]) -> None:
        self.learner.restore(state)


def run_training(
    loop: TrainingLoop, folder: RunFolder | None, progress: Progress, suffix: str = ""
) -> list[Checkpoint]:
    """Train to the end, from the folder's checkpoint if it has one. `suffix` names its files.

    A checkpoint is saved after each scoring, once a minute, and on Ctrl-C or SIGTERM.
    """
    learner, saver = loop.learner, _Saver(loop, folder, suffix)
    scored = saver.scored
    with held_signals() as signalled:

        def tick() -> None:
            done = (learner.steps - learner.start) / (learner.total - learner.start)
            progress(loop.task, min(done, 1))
            if (stop := signalled()) or time.monotonic() > saver.due:
                saver.save()
            if stop:
                raise KeyboardInterrupt

        for goal in loop.goals(scored, tick):
            if not scored or scored[-1].steps < goal:
                loop.train_until(goal, tick)
                scored.append(Checkpoint(learner.steps, learner.weights(), loop.score(tick)))
                learner.model.logger.record(loop.metric, float(scored[-1].ratios.mean()))
                learner.model.logger.dump(learner.steps)
                saver.save()
    progress(loop.task, 1.0)
    return scored


class _Saver:
    def __init__(self, loop: TrainingLoop, folder: RunFolder | None, suffix: str) -> None:
        self._course, self._folder, self._name = loop, folder, f"checkpoint{suffix}.pt"
        self._log = EventLog(folder, f"tensorboard{suffix}") if folder else None
        loop.learner.model.set_logger(Logger(None, [self._log] if self._log else []))
        self.scored: list[Checkpoint] = []
        self.due = time.monotonic() + _SAVE_SECONDS
        if folder and (path := folder.path / self._name).exists():
            try:
                saved = torch.load(path, map_location="cpu", weights_only=True)
                if saved["format"] != FORMAT:
                    raise ValueError
                loop.restore(saved["state"])
                self.scored = [Checkpoint(n, w, r.numpy()) for n, w, r in saved["scored"]]
            except (EOFError, LookupError, OSError, RuntimeError, ValueError, pickle.PickleError):
                raise InputError(
                    f"{path}: damaged, or from a later release. Delete it to train from the start."
                ) from None

    def save(self) -> None:
        if self._folder and self._log:
            scored = [(each.steps, each.weights, torch.tensor(each.ratios)) for each in self.scored]
            content = {"format": FORMAT, "state": self._course.state(), "scored": scored}
            torch.save(content, file := io.BytesIO())
            self._folder.write(self._name, file.getvalue())
            self._log.store()
        self.due = time.monotonic() + _SAVE_SECONDS
