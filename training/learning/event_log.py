"""TensorBoard events, kept in memory until they can be written as a whole file."""

import io
import time
from typing import Any

import numpy as np
from stable_baselines3.common.logger import KVWriter
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from pseudomarket_env.training.runs.run_folder import RunFolder


class EventLog(KVWriter):
    """A stable-baselines3 log writer that stores TensorBoard events as complete files.

    TensorBoard's own writer appends from a background thread, so a kill or a full disk could leave
    a damaged file.
    """

    def __init__(self, folder: RunFolder, name: str) -> None:
        self._folder, self._name = folder, name
        self._events: list[Any] = []

    def write(
        self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0
    ) -> None:
        values = [
            Summary.Value(tag=key, simple_value=float(value))
            for key, value in key_values.items()
            if isinstance(value, int | float | np.number)
            and "tensorboard" not in (key_excluded.get(key) or ())
        ]
        self._events.append(Event(wall_time=time.time(), step=step, summary=Summary(value=values)))

    def store(self) -> None:
        """Write the events since the last call as a new file."""
        if self._events:
            records = RecordWriter(file := io.BytesIO())
            for event in [Event(file_version="brain.Event:2"), *self._events]:
                records.write(event.SerializeToString())
            seconds, rest = divmod(time.time_ns(), 10**9)
            name = f"{self._name}/events.out.tfevents.{seconds}.{rest:09}"
            self._folder.write(name, file.getvalue())
            self._events.clear()

    def close(self) -> None:
        """Do nothing, since no file stays open between calls."""
