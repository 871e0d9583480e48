"""The loop that trainings share: train for a while, score the weights, and save a checkpoint."""

import io
import pickle
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import closing
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from pseudomarket_env.arrays import Floats
from pseudomarket_env.errors import InputError
from pseudomarket_env.market.threads import has_spare_core, in_background
from pseudomarket_env.scenarios.model import Scenario
from pseudomarket_env.training.learning.checkpoints import Checkpoint
from pseudomarket_env.training.learning.event_log import EventLog
from pseudomarket_env.training.learning.interruption import held_signals
from pseudomarket_env.training.learning.sb3.learner import Learner
from pseudomarket_env.training.progress import Progress
from pseudomarket_env.training.results.result import FORMAT
from pseudomarket_env.training.runs.run_folder import RunFolder

Tick = Callable[[], None]
"""A hook that reports progress, saves and handles signals.

It is called often, but never during an update, so that the saved state is consistent.
"""

Scorer = Callable[[Tick], Floats]
"""A function that returns a ratio for each validation episode, or a single exact ratio."""

_SAVE_SECONDS = 60


class TrainingLoop(ABC):
    """What `run_training` trains, and how it scores a checkpoint.

    Attributes:
        task: The label of the progress bar.
        metric: The name of the validation score in TensorBoard.
        checkpoints: The most checkpoints to score, besides the one at the start.
        scenario: The market that is trained in.
        learner: The learner whose weights are scored and kept.
    """

    task = "Training"
    metric: str
    checkpoints = 10
    thread_safe = True
    """Whether a scorer may run on another thread, while the training goes on."""
    scenario: Scenario
    learner: Learner

    def train_until(self, steps: float, tick: Tick) -> None:
        self.learner.train_until(steps, tick)

    def goals(self, scored: list[Checkpoint], tick: Tick) -> Iterator[float]:
        """Yield the steps at which to score a checkpoint.

        Scoring may lag behind training. `scored` is sure to be up to date only once the learner has
        reached its `total`.
        """
        # A long episode is slow to validate on, so it is done less often.
        stretches = int(np.clip(100_000 // self.scenario.rounds, 1, self.checkpoints))
        yield from np.linspace(self.learner.start, self.learner.total, 1 + stretches)

    @abstractmethod
    def scorer(self) -> Scorer:
        """Return a scorer for a snapshot of the policy, which later training does not change."""

    def state(self) -> dict[str, Any]:
        """Return the tensors and plain data from which `restore` continues the training."""
        return self.learner.state()

    def restore(self, state: dict[str, Any]) -> None:
        self.learner.restore(state)


def run_training(
    loop: TrainingLoop, folder: RunFolder | None, progress: Progress, suffix: str = ""
) -> list[Checkpoint]:
    """Train to the end, and return the scored checkpoints.

    If the folder holds a saved state, training resumes from it. The state is saved after each
    scoring, once a minute, and on Ctrl-C or SIGTERM. `suffix` is added to its files' names.
    """
    learner, saver = loop.learner, _Saver(loop, folder, suffix)
    scored = saver.scored
    with held_signals() as signalled, closing(_Scoring(loop, saver)) as scoring:

        def tick() -> None:
            done = (learner.steps - learner.start) / (learner.total - learner.start)
            progress(loop.task, min(done, 1))
            scoring.collect()
            if (stop := signalled()) or time.monotonic() > saver.due:
                saver.save()
            if stop:
                raise KeyboardInterrupt

        reached = scored[-1].steps if scored else -1
        for goal in loop.goals(scored, tick):
            if reached < goal:
                loop.train_until(goal, tick)
                scoring.start(tick)
                reached = learner.steps
            if reached >= learner.total or learner.stopped:
                scoring.finish(tick)
            if learner.stopped:
                break
    learner.finish()
    progress(loop.task, 1.0)
    return scored


class _Scoring:
    """Scores one checkpoint at a time, on a spare core if there is one."""

    def __init__(self, loop: TrainingLoop, saver: "_Saver") -> None:
        self._loop, self._saver, self._abandoned = loop, saver, False
        self._pending: Future[Checkpoint] | None = None

    def start(self, tick: Tick) -> None:
        """Start scoring the learner's present weights, after any earlier scoring has ended."""
        self.finish(tick)
        learner, scorer = self._loop.learner, self._loop.scorer()
        steps, weights = learner.steps, learner.weights()
        learner.model.logger.dump(steps)
        if self._loop.thread_safe and has_spare_core():
            self._pending = in_background(lambda: Checkpoint(steps, weights, scorer(self._check)))
        else:
            self._saver.add(Checkpoint(steps, weights, scorer(tick)))

    def collect(self) -> None:
        """Record the score from the background thread, if it is ready."""
        if (pending := self._pending) and pending.done():
            self._pending = None
            self._saver.add(pending.result())

    def finish(self, tick: Tick) -> None:
        """Wait for the score that is under way. `tick` must call `collect`."""
        while self._pending:
            wait([self._pending], timeout=0.1)
            tick()

    def close(self) -> None:
        """Give up a score that is under way. A resumed run scores its latest weights instead."""
        self._abandoned = True
        if self._pending:
            wait([self._pending])

    def _check(self) -> None:
        if self._abandoned:
            raise CancelledError


class _Saver:
    """Saves the training's state and logs in the run folder. It first restores a saved state."""

    def __init__(self, loop: TrainingLoop, folder: RunFolder | None, suffix: str) -> None:
        self._course, self._folder, self._name = loop, folder, f"checkpoint{suffix}.pt"
        self._log = EventLog(folder, f"tensorboard{suffix}") if folder else None
        loop.learner.model.set_logger(Logger(None, [self._log] if self._log else []))
        if folder:
            folder.checkpoints.add(self._name)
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

    def add(self, checkpoint: Checkpoint) -> None:
        self.scored.append(checkpoint)
        if self._log:
            score = {self._course.metric: float(checkpoint.ratios.mean())}
            self._log.write(score, {}, checkpoint.steps)
        self.save()

    def save(self) -> None:
        if self._folder and self._log:
            scored = [(each.steps, each.weights, torch.tensor(each.ratios)) for each in self.scored]
            content = {"format": FORMAT, "state": self._course.state(), "scored": scored}
            torch.save(content, file := io.BytesIO())
            self._folder.write(self._name, file.getvalue())
            self._log.store()
        self.due = time.monotonic() + _SAVE_SECONDS
