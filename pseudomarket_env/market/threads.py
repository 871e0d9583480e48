"""Runs kernels and other jobs on several cores.

The kernels release the GIL, so threads suffice. The markets of a batch are independent of each
other, so the results do not depend on the number of threads.
"""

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
"""A function of `(first, last)` that works on the markets from `first` up to `last`."""

THREADS_VARIABLE = "PSEUDOMARKET_THREADS"

# Below this many seats for each thread, waking it costs more than it saves.
_SEATS_PER_THREAD = 2**14
_MAX_THREADS = 1024


@cache
def cores() -> int:
    """Return how many cores this process may use, given its affinity and its container's quota."""
    import loky

    return int(loky.cpu_count())


def _thread_count() -> int:
    text = os.environ.get(THREADS_VARIABLE, "").strip()
    if text and not (text.isdecimal() and len(text) < 5 and 1 <= int(text) <= _MAX_THREADS):
        raise InputError(f"{THREADS_VARIABLE} must be from 1 to {_MAX_THREADS}, not {shown(text)}.")
    return int(text) if text else cores()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the thread pool for this process id. A forked child inherits no threads to reuse."""
    return ThreadPoolExecutor(_MAX_THREADS, "pseudomarket")


def run_on_cores(kernel: Callable[..., None], markets: int, seats: int, *arguments: Any) -> None:
    """Call `kernel(*arguments, first, last)` on ranges that together cover all the markets.

    `seats` is the number of seats in each market, and measures the work. A small batch is run in
    one call on the caller's thread.
    """
    useful = min(markets, markets * seats // _SEATS_PER_THREAD)
    if useful < 2 or (count := min(useful, _thread_count())) < 2:
        kernel(*arguments, 0, markets)
        return
    # Cores are seldom equally fast, so each takes the next range when it is free. The ranges get
    # shorter toward the end, which lets all the threads finish at about the same time.
    ends, shortest = [0], -(-markets // (6 * count))
    while left := markets - ends[-1]:
        ends.append(ends[-1] + min(left, max(shortest, 5 * left // (6 * count))))
    _share_out(lambda run: kernel(*arguments, *run), list(pairwise(ends)), count)


def in_turn(kernels: Sequence[Kernel], first: int, last: int) -> None:
    """Run several kernels in order on one range of markets, so that threads are woken only once."""
    for kernel in kernels:
        kernel(first, last)


def uniform_rows(rng: np.random.Generator, rows: int, width: int) -> tuple[Floats, list[Kernel]]:
    """Prepare `rng.random((rows, width))` so that the threads can share the drawing.

    Returns:
        The array, and a list of kernels that must be run on all its rows to fill it. A small array
        is filled at once and has no kernels. The numbers are the same either way.
    """
    if rows * width < 2 * _SEATS_PER_THREAD:
        return rng.random((rows, width)), []
    bits, out = rng.bit_generator, np.empty((rows, width))
    assert isinstance(bits, np.random.PCG64)
    # PCG64 can jump ahead. So `rng` skips the whole array, and each thread jumps to its own rows.
    start = bits.state
    bits.advance(out.size)

    def draw(first: int, last: int) -> None:
        (own := np.random.PCG64(0)).state = start
        np.random.Generator(own.advance(first * width)).random(out=out[first:last])

    return out, [draw]


def map_on_cores(
    function: Callable[[Job], None], jobs: Sequence[Job], together: bool = True
) -> None:
    """Call `function` on each job, on several threads if `together` is true and else in order."""
    _share_out(function, jobs, max(1, min(len(jobs), _thread_count() if together else 1)))


def has_spare_core() -> bool:
    """Return whether more than one thread may be used, so that work can go on in the background."""
    return _thread_count() > 1


def in_background(function: Callable[[], Answer]) -> Future[Answer]:
    """Start `function` on another thread, or without a spare core call it at once."""
    if has_spare_core():
        return _pool(os.getpid()).submit(function)
    done = Future[Answer]()
    done.set_result(function())
    return done


def _share_out(function: Callable[[Job], None], jobs: Sequence[Job], count: int) -> None:
    """Run the jobs on `count` threads, including the caller's. Each takes the next that waits."""
    # Jobs are popped from the end. Below them lies one None for each thread, which makes it stop.
    waiting: list[Job | None] = [*[None] * count, *reversed(jobs)]

    def work() -> None:
        try:
            while (job := waiting.pop()) is not None:
                function(job)
        except BaseException:
            # Drop the remaining jobs, so that the other threads stop after their present one.
            waiting[:] = [None] * count
            raise

    others = [_pool(os.getpid()).submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        wait(others)
    for other in others:
        other.result()
