"""Runs independent tasks in parallel: through joblib, and so also through Dask."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import copy_context
from typing import Any

import joblib
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController

from skcopula._utils.arguments import check_jobs
from skcopula._utils.progress import silence, steps
from skcopula._utils.warnings import Collected, collect_warnings, warn

# Threads would take longer to hand fewer cells around than to work on them.
_FEWEST_SHARED_CELLS = 100_000


class _ThreadPools:
    """Lowers the number of BLAS and OpenMP threads while tasks run; never raises it."""

    def __init__(self) -> None:
        self._pools = ThreadpoolController()
        self._blas_lock = threading.Lock()

    def current_limit(self) -> int:
        counts = [pool["num_threads"] for pool in self._pools.info()]
        return min(filter(None, counts), default=joblib.cpu_count())

    def _lowered(self, user_api: str, limit: int) -> Any:
        pools = self._pools.select(user_api=user_api).info()
        above = [
            pool["filepath"] for pool in pools if (pool["num_threads"] or 0) > limit
        ]
        return self._pools.select(filepath=above).limit(limits=limit)

    @contextmanager
    def limited(self, limit: int) -> Iterator[None]:
        with ExitStack() as stack:
            # OpenMP has a limit for each thread, but BLAS has one for the process. Only
            # one thread at a time may lower that, or the wrong value would be restored.
            if self._blas_lock.acquire(blocking=False):
                stack.callback(self._blas_lock.release)
                stack.enter_context(self._lowered("blas", limit))
            stack.enter_context(self._lowered("openmp", limit))
            yield


# By process, since a forked worker must not inherit a lock that is held.
_POOLS: dict[int, _ThreadPools] = {}


def _thread_pools() -> _ThreadPools:
    return _POOLS.get(os.getpid()) or _POOLS.setdefault(os.getpid(), _ThreadPools())


def _limited(limit: int | None) -> Any:
    return nullcontext() if limit is None else _thread_pools().limited(limit)


def _threads_each(n_workers: int) -> int:
    cores_each = max(joblib.cpu_count() // max(n_workers, 1), 1)
    return min(cores_each, _thread_pools().current_limit())


def _quietly(task: Callable[[], Any]) -> Any:
    with silence():
        return task()


def _in_worker(
    task: Callable[[], Any], config: dict[str, Any], limit: int | None
) -> tuple[Any, Collected]:
    """Run a task under the caller's settings, and return its result and its warnings."""
    with _limited(limit), config_context(**config), collect_warnings() as collected:
        return _quietly(task), collected


def count_workers(n_jobs: int | None) -> int:
    """Return the number of tasks that would run at once."""
    return int(max(joblib.effective_n_jobs(check_jobs(n_jobs)), 1))


def run_tasks(
    tasks: Sequence[Callable[[], Any]],
    n_jobs: int | None,
    name: str,
    *,
    threads: bool = False,
) -> Iterator[Any]:
    """Yield the results of independent tasks in their order, and report each as a step.

    ``threads`` is for tasks that share large arrays and spend their time in NumPy.
    """
    n_workers = min(count_workers(n_jobs), len(tasks))
    backend = joblib.parallel.get_active_backend()[0]
    is_local = backend.__module__ == "joblib._parallel_backends"
    # A cluster reports no workers before its first task, and takes even a single one.
    if n_workers <= 1 and is_local:
        yield from steps(map(_quietly, tasks), name, len(tasks))
        return
    limit = _threads_each(n_workers) if is_local or threads else None
    # scikit-learn's Parallel would reset the warning filters in each of its threads.
    parallel = joblib.Parallel(
        n_jobs,
        return_as="generator" if backend.supports_return_generator else "list",
        require="sharedmem" if threads else None,
    )
    config = get_config()
    with _limited(
        limit if threads or getattr(backend, "uses_threads", False) else None
    ):
        outcomes = parallel(joblib.delayed(_in_worker)(t, config, limit) for t in tasks)
        for result, collected in steps(outcomes, name, len(tasks)):
            for message, category in collected:
                warn(message, category)
            yield result


def run_in_threads(
    tasks: Sequence[Callable[[], Any]], n_jobs: int | None, n_cells: int
) -> list[Any]:
    """Return the results of short tasks on a shared table, which report no progress.

    joblib polls for its results, which would take as long as these tasks do.
    """
    if n_jobs in (None, 1) or len(tasks) == 1 or n_cells < _FEWEST_SHARED_CELLS:
        return [task() for task in tasks]
    n_workers = min(count_workers(n_jobs), len(tasks))
    with (
        silence(),
        _limited(_threads_each(n_workers)),
        ThreadPoolExecutor(n_workers) as pool,
    ):
        futures = [pool.submit(copy_context().run, task) for task in tasks]
        return [future.result() for future in futures]
