"""Holds back Ctrl-C and SIGTERM until training is at a point where it can be saved."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def held_signals() -> Iterator[Callable[[], bool]]:
    """Defer Ctrl-C and SIGTERM, and yield a function that says whether one has arrived.

    The signal takes its usual effect when the block ends. A second signal takes effect at once.
    """
    numbers = (signal.SIGINT, signal.SIGTERM)
    usual = {number: signal.getsignal(number) for number in numbers}
    ours = [number for number in numbers if usual[number] not in (None, signal.SIG_IGN)]
    # Python lets only the main thread set signal handlers.
    if threading.current_thread() is not threading.main_thread():
        ours = []
    caught: list[int] = []

    def restore() -> None:
        for number in ours:
            signal.signal(number, usual[number])

    def hold(number: int, frame: FrameType | None) -> None:
        caught.append(number)
        restore()

    for number in ours:
        signal.signal(number, hold)
    try:
        yield lambda: bool(caught)
    finally:
        restore()
        if caught:
            signal.raise_signal(caught[0])
