"""Spreads a kernel over the cores. Markets never touch each other, so results cannot differ."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from pseudomarket_env.arrays import Floats
from pseudomarket_env.errors import InputError, shown

Job = TypeVar("Job")
Answer = TypeVar("Answer")

Kernel = Callable[[int, int], None]
"""Works on the markets from the first number up to the second."""

THREADS_VARIABLE = "PSEUDOMARKET_THREADS"

# Below this many seats for each thread, waking it costs more than it saves.
_SEATS_PER_THREAD = 2**14
_MAX_THREADS = 1024


@cache
def cores() -> int:
    """How many cores this process may use, by its affinity and its container's CPU quota."""
    import loky

    return int(loky.cpu_count())


def _thread_count() -> int:
    text = os.environ.get(THREADS_VARIABLE, "").strip()
    if text and not (text.isdecimal() and len(text) < 5 and 1 <= int(text) <= _MAX_THREADS):
        raise InputError(f"{THREADS_VARIABLE} must be from 1 to {_MAX_THREADS}, not {shown(text)}.")
    return int(text) if text else cores()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(_MAX_THREADS, "pseudomarket")


def run_on_cores(kernel: Callable[..., None], markets: int, seats: int, *arguments: Any) -> None:
    """Call `kernel(*arguments, first, last)` on runs of markets that make up all of them."""
    useful = min(markets, markets * seats // _SEATS_PER_THREAD)
    if useful < 2 or (count := min(useful, _thread_count())) < 2:
        kernel(*arguments, 0, markets)
        return
    # Cores are seldom equally fast. With ever shorter runs to take, they end together.
    ends, shortest = [0], -(-markets // (6 * count))
    while left := markets - ends[-1]:
        ends.append(ends[-1] + min(left, max(shortest, 5 * left // (6 * count))))
    _share_out(lambda run: kernel(*arguments, *run), list(pairwise(ends)), count)


def in_turn(kernels: Sequence[Kernel], first: int, last: int) -> None:
    """Several kernels as one, so that the cores are woken only once."""
    for kernel in kernels:
        kernel(first, last)


def uniform_rows(rng: np.random.Generator, rows: int, width: int) -> tuple[Floats, list[Kernel]]:
    """What `rng.random((rows, width))` gives, once the kernels have run on all the rows."""
    if rows * width < 2 * _SEATS_PER_THREAD:
        return rng.random((rows, width)), []
    bits, out = rng.bit_generator, np.empty((rows, width))
    assert isinstance(bits, np.random.PCG64)
    start = bits.state
    bits.advance(out.size)

    def draw(first: int, last: int) -> None:
        (own := np.random.PCG64(0)).state = start
        np.random.Generator(own.advance(first * width)).random(out=out[first:last])

    return out, [draw]


def map_on_cores(
    function: Callable[[Job], None], jobs: Sequence[Job], together: bool = True
) -> None:
    """Call `function` on each job. If they may run `together`, each core takes the next in line."""
    _share_out(function, jobs, max(1, min(len(jobs), _thread_count() if together else 1)))


def has_spare_core() -> bool:
    """Return whether work may go on beside the caller's thread."""
    return _thread_count() > 1


def in_background(function: Callable[[], Answer]) -> Future[Answer]:
    """Start `function` on another thread, or without a spare core call it at once."""
    if has_spare_core():
        return _pool(os.getpid()).submit(function)
    done = Future[Answer]()
    done.set_result(function())
    return done


def _share_out(function: Callable[[Job], None], jobs: Sequence[Job], count: int) -> None:
    waiting: list[Job | None] = [*[None] * count, *reversed(jobs)]  # each thread ends on one None

    def work() -> None:
        try:
            while (job := waiting.pop()) is not None:
                function(job)
        except BaseException:
            waiting[:] = [None] * count
            raise

    others = [_pool(os.getpid()).submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        wait(others)
    for other in others:
        other.result()
