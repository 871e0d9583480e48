"""Where a sweep's cells run: in local processes, or on a Ray cluster."""

import logging
import multiprocessing
import os
import signal
import socket
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, Protocol
from urllib.parse import urlsplit

from pseudomarket_env.errors import InputError, shown
from pseudomarket_env.market.threads import THREADS_VARIABLE, cores
from pseudomarket_env.training.sweeps.cells import Files, run_cell

MAX_WORKERS = 100_000

_ONE_THREAD = dict.fromkeys([THREADS_VARIABLE, "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
_IDLE_SECONDS = 30


class Workers(Protocol):
    """Runs packed cells. `deaths` are the errors which mean that a worker died."""

    deaths: tuple[type[BaseException], ...]

    def capacity(self) -> int:
        """Return how many cells should be under way at once."""
        ...

    def submit(self, packed: bytes) -> Future[Files]: ...


def open_workers(ray: str | None, most: int | None) -> AbstractContextManager[Workers]:
    """Open the Ray cluster at the address `ray`, or else local processes.

    `most` limits how many cells run at once. With None, all the cores are used.
    """
    if ray:
        return _ray_workers(ray, most)
    if multiprocessing.current_process().daemon:  # A pool's worker may start no process.
        return nullcontext(_ThisProcess())
    return _local_workers(most or cores())


class _ThisProcess:
    """Runs each cell at once, in the driver's own process."""

    deaths: tuple[type[BaseException], ...] = ()

    def capacity(self) -> int:
        return 1

    def submit(self, packed: bytes) -> Future[Files]:
        done = Future[Files]()
        done.set_result(run_cell(packed))
        return done


def _prepare_process() -> None:
    # Ctrl-C reaches every process of the terminal's job. The driver handles it, and stops the
    # workers itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Processes that a user's code starts, as SubprocVecEnv does, would not know loky's own method.
    multiprocessing.set_start_method("spawn", force=True)


class _Local:
    """Local workers. Each has a pool to itself, since one dead process breaks its whole pool."""

    def __init__(self, count: int) -> None:
        import loky

        self._loky, self._count = loky, count
        self.deaths: tuple[type[BaseException], ...] = (loky.BrokenProcessPool,)
        self._latest: dict[Any, Future[Files]] = {}

    def capacity(self) -> int:
        return self._count

    def submit(self, packed: bytes) -> Future[Files]:
        for pool in [pool for pool, future in self._latest.items() if future.done()]:
            try:
                return self._start(pool, packed)
            except self.deaths:
                del self._latest[pool]
        options = {"timeout": _IDLE_SECONDS, "initializer": _prepare_process, "env": _ONE_THREAD}
        return self._start(self._loky.ProcessPoolExecutor(1, **options), packed)

    def _start(self, pool: Any, packed: bytes) -> Future[Files]:
        self._latest[pool] = pool.submit(run_cell, packed)
        return self._latest[pool]

    def close(self) -> None:
        for pool in self._latest:
            pool.shutdown(kill_workers=True)


@contextmanager
def _local_workers(count: int) -> Iterator[Workers]:
    """Yield up to `count` local processes, each limited to one thread."""
    workers = _Local(count)
    try:
        yield workers
    finally:
        workers.close()


class _Cluster:
    def __init__(self, ray: Any, most: int | None) -> None:
        self._ray, self._most, errors = ray, most, ray.exceptions
        self._task = ray.remote(num_cpus=1, max_retries=0)(_run_alone)
        self.deaths: tuple[type[BaseException], ...] = (
            errors.WorkerCrashedError,
            errors.NodeDiedError,
            errors.LocalRayletDiedError,
            errors.ObjectLostError,
            errors.OutOfMemoryError,
        )

    def capacity(self) -> int:
        """Return a few more than the cores, so that an autoscaling cluster sees work waiting."""
        return self._most or int(self._ray.cluster_resources().get("CPU", 0) * 1.25) + 1

    def submit(self, packed: bytes) -> Future[Files]:
        future: Future[Files] = self._task.remote(packed).future()
        return future


def _run_alone(packed: bytes) -> Files:
    os.environ[THREADS_VARIABLE] = "1"
    return run_cell(packed)


@contextmanager
def _ray_workers(address: str, most: int | None) -> Iterator[Workers]:
    """Join a running cluster. This never starts one."""
    _check_listening(address)
    try:
        import ray
    except ImportError:
        raise InputError("ray: Ray is missing. Install the extra pseudomarket-env[ray].") from None
    joined = ray.is_initialized()
    try:
        if not joined:
            ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ValueError) as error:
        raise InputError(f"ray: cannot join {shown(address)}: {error}") from None
    try:
        yield _Cluster(ray, most)
    finally:
        if not joined:
            ray.shutdown()


def _check_listening(address: str) -> None:
    """Raise `InputError` if nothing listens at the address. Ray would retry for minutes."""
    if address == "auto":
        return
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if not (parts.hostname and parts.port):
            raise ValueError
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except ValueError:
        raise InputError(
            f"ray: {shown(address)} is not HOST:PORT, ray://HOST:PORT or auto. To use this machine "
            "alone, leave it out."
        ) from None
    except OSError as error:
        raise InputError(f"ray: nothing answers at {shown(address)}: {error}.") from None
