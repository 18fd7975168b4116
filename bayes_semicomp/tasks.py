"""One way to run independent tasks: in this process, on local workers, or on a Dask cluster.

A task takes its randomness from its own arguments, so the results never depend on who runs it or when.
"""

import contextlib
import functools
import io
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import limits
from .errors import OptionError, SemicompWarning, check_integer, require
from .progress import announced, tracked

type Workers = int | Any | None
"""A number of local processes (1 runs in this one), a ``dask.distributed.Client``, or None to choose."""

_RETRIES = 2
_WORKER_BYTES = 700_000_000
_MEMORY_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
"""Where a container states its own limit."""
_in_worker = False


@dataclass(frozen=True)
class Failure:
    """What a task yields in place of a result when it raises, or keeps killing its worker."""

    message: str


def available_cores() -> int:
    """The cores that this process should use: one inside a worker."""
    import loky

    return 1 if _in_worker else loky.cpu_count()


def affordable_workers() -> int:
    """A process for each core, as far as the free memory holds them. Each is taken to grow as large as this one."""
    import psutil

    free = psutil.virtual_memory().available
    for limit in _MEMORY_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(limit.read_text()))
    each = max(psutil.Process().memory_info().rss, _WORKER_BYTES)
    return max(min(available_cores(), int(0.8 * free / each)), 1)


def on_threads[T, R](function: Callable[[T], R], items: Iterable[T], title: str | None = None) -> list[R]:
    """``function`` of each item, on every core, under a bar with any title. It gains only without the GIL."""
    items = list(items)
    with ThreadPoolExecutor(available_cores()) as pool:
        try:
            return list(tracked(pool.map(function, items), title, len(items)))
        finally:  # so that Ctrl-C need not wait for the rest
            pool.shutdown(cancel_futures=True)


def task_rng(seed: int, *key: int) -> np.random.Generator:
    """An independent random stream for each key."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serial_blas() -> Any:
    """A context in which BLAS uses one thread: faster on small matrices, and the same sums on any machine size."""
    return _thread_pools().limit(limits=1, user_api="blas")


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence the package's warnings, where the caller records the same findings in its result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SemicompWarning)
        yield


def check_workers(workers: Workers) -> None:
    """Refuse what is neither a count nor a Dask client."""
    if isinstance(workers, numbers.Real):
        check_integer("workers", workers, 1, limits.WORKERS)
    elif workers is not None and not hasattr(workers, "scheduler_info"):
        raise OptionError(f"workers must be a number of processes or a dask.distributed.Client; got {workers!r}.")


def run_tasks[T](
    function: Callable[[Any], T], tasks: Sequence[Any], *, workers: Workers, progress: str | None
) -> Iterator[tuple[int, T | Failure]]:
    """Yield each task's index and result as it finishes. ``progress`` labels the progress bar, if there is one."""
    check_workers(workers)
    if workers is None:
        workers = affordable_workers()
    results: Generator[tuple[int, Any]]
    if not isinstance(workers, numbers.Real):
        results = _on_dask(function, tasks, workers)
    elif (count := min(int(float(workers)), len(tasks))) > 1:
        _provide_streams()
        results = _on_processes(function, tasks, count)
    else:
        here = announced(progress is not None)(_guarded)
        results = ((index, here(function, task)) for index, task in enumerate(tasks))
    with contextlib.closing(results):
        yield from tracked(results, progress if tasks else None, len(tasks), slow=True)


def _guarded(function: Callable[[Any], Any], task: Any, home: int | None = None) -> Any:
    global _in_worker
    _in_worker = _in_worker or home not in (None, os.getpid())
    try:
        with serial_blas(), quietly(), announced(not _in_worker):
            return function(task)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _provide_streams() -> None:
    """A program with no console may have no standard streams, and loky flushes them when it starts a process."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, io.StringIO())


def _on_processes(function: Callable[[Any], Any], tasks: Sequence[Any], count: int) -> Generator[tuple[int, Any]]:
    """loky starts clean processes and needs no ``__main__`` guard, so scripts and notebooks are safe."""
    import loky

    waiting = list(reversed(range(len(tasks))))
    deaths = [0] * len(tasks)
    while waiting:
        pool = loky.ProcessPoolExecutor(count, initializer=_receive, initargs=(function,))
        running: dict[Future, int] = {}
        try:
            while waiting or running:
                # A task that was running when a worker died runs again alone, so that blame falls on the right one.
                while waiting and len(running) < 2 * count and not any(deaths[i] for i in running.values()):
                    if running and deaths[waiting[-1]]:
                        break
                    running[pool.submit(_run_received, tasks[waiting[-1]], os.getpid())] = waiting[-1]
                    waiting.pop()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except loky.BrokenProcessPool:
            for index in running.values():
                deaths[index] += 1
                if deaths[index] > _RETRIES:
                    yield index, Failure("Its worker process died each time; it may have run out of memory.")
                else:
                    waiting.append(index)
            if not running:
                raise
        finally:
            pool.shutdown(kill_workers=bool(running))


_received: list[Callable[[Any], Any]] = []


def _receive(function: Callable[[Any], Any]) -> None:
    _received.append(function)


def _run_received(task: Any, home: int) -> Any:
    return _guarded(_received[-1], task, home)


def _on_dask(function: Callable[[Any], Any], tasks: Sequence[Any], client: Any) -> Generator[tuple[int, Any]]:
    """The scheduler runs a lost worker's tasks again. Nothing is scattered, since scattered data die with a worker."""
    import cloudpickle

    distributed = require("distributed", "dask")
    shared = client.submit(cloudpickle.loads, cloudpickle.dumps(function), pure=False)
    futures = {client.submit(_guarded, shared, task, os.getpid(), pure=False): i for i, task in enumerate(tasks)}
    try:
        for future in distributed.as_completed(futures):
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = Failure("Its Dask worker died each time; it may have run out of memory.")
            yield futures[future], result
    finally:
        client.cancel(list(futures))
