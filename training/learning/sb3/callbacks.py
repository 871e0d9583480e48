"""Callbacks for a learner whose one training is made of many calls to `learn`."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback, CallbackList, ConvertCallback

from pseudomarket_env.errors import InputError, shown


class BeforeRollout(BaseCallback):
    """Calls a function before each rollout."""

    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._call()


class UsersCallback(BaseCallback):
    """Wraps the user's callback, so that it sees one training and not each call to `learn`.

    Attributes:
        stopped: Whether the user's callback has asked for the training to stop.
        planned_steps: The `total_timesteps` that the user's callback is shown.
    """

    def __init__(self, given: Any) -> None:
        super().__init__()
        several = given if isinstance(given, list | tuple) else [given]
        self._given = CallbackList([_as_callback(each) for each in several])
        self._started, self.stopped, self.planned_steps = False, False, 0

    def _on_training_start(self) -> None:
        if not self._started:
            self._started = True
            self._given.init_callback(self.model)
            planned = {"total_timesteps": self.planned_steps}
            self._given.on_training_start(self.locals | planned, self.globals)

    def update_child_locals(self, locals_: dict[str, Any]) -> None:
        self._given.update_locals(locals_)

    def _on_rollout_start(self) -> None:
        self._given.on_rollout_start()

    def _on_step(self) -> bool:
        self.stopped = not self._given.on_step()
        return not self.stopped

    def _on_rollout_end(self) -> None:
        self._given.on_rollout_end()

    def finish(self) -> None:
        """Tell the callback that the whole training has ended."""
        if self._started:
            self._given.on_training_end()


def _as_callback(given: Any) -> BaseCallback:
    if isinstance(given, BaseCallback):
        return given
    if isinstance(given, type) or not callable(given):
        raise InputError(
            f"callback: {shown(given)} is no callback. Give an instance of stable-baselines3's "
            "BaseCallback, a function of (locals, globals), or a list of those."
        )
    return ConvertCallback(given)
