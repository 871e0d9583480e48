"""Spreads a kernel over the cores. Markets never touch each other, so results cannot differ."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any

from pseudomarket_env.errors import InputError, shown

THREADS_VARIABLE = "PSEUDOMARKET_THREADS"

# Below this many seats for each thread, waking it costs more than it saves.
_SEATS_PER_THREAD = 2**14
_MAX_THREADS = 1024


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    ends = [markets * part // count for part in range(1, count + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(kernel, *arguments, *run) for run in pairwise(ends)]
    try:
        kernel(*arguments, 0, ends[0])
    finally:
        wait(others)
    for other in others:
        other.result()
