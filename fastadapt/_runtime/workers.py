"""The forms that `workers` may take."""

import numbers
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Protocol, TypeGuard

from .._compile.foreign import own_threads
from .._objective.objective import Objective
from .._warn import warn


class Mapper:
    """SciPy's map-like `workers`, such as ``multiprocessing.Pool().map``."""

    def __init__(self, function: Callable[..., Iterable[object]]) -> None:
        self.map = function
        self._max_workers = getattr(getattr(function, "__self__", None), "_processes", None)


class DaskClient(Protocol):
    """What is used of `distributed.Client`, which need not be installed."""

    status: str

    def nthreads(self) -> dict[str, int]: ...
    def submit(
        self, function: Callable[..., object], /, *args: object, **options: object
    ) -> Future[object]: ...
    def run(self, function: Callable[..., object], /, *args: object) -> object: ...


Pool = Executor | Mapper | DaskClient
Workers = int | Pool
GivenWorkers = Workers | Callable[..., Iterable[object]]  # the user may give a map


def is_dask(workers: object) -> TypeGuard[DaskClient]:
    return "distributed" in sys.modules and isinstance(workers, sys.modules["distributed"].Client)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_workers(workers: object) -> Workers:
    """A positive number of threads, an executor, a Dask client or a `Mapper`."""
    if isinstance(workers, Executor) or is_dask(workers):
        return workers
    if callable(workers):
        owner = getattr(workers, "__self__", None)
        return (
            1
            if workers is map
            else owner
            if isinstance(owner, Executor) or is_dask(owner)
            else Mapper(workers)
        )
    forms = "a number of threads, -1 for all cores, a concurrent.futures.Executor, a Dask Client or a map"
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral):
        raise TypeError(f"workers must be {forms}, not {workers!r:.80}")
    if int(workers) < 1 and workers != -1:
        raise ValueError(f"workers must be {forms}, not {workers}")
    return _cores() if workers == -1 else int(workers)


def capacity(workers: Workers) -> int:
    """How many tasks the workers can run at once."""
    if is_dask(workers):
        return max(sum(workers.nthreads().values()), 1)
    return workers if isinstance(workers, int) else getattr(workers, "_max_workers", None) or _cores()


def _may_fork(workers: Workers) -> bool:
    pool = getattr(workers.map, "__self__", None) if isinstance(workers, Mapper) else workers
    context = getattr(pool, "_mp_context", None) or getattr(pool, "_ctx", None)
    return context is not None and context.get_start_method() == "fork"


def fit_for(workers: Workers, objective: Objective) -> Workers:
    """The workers; or one thread, if they would crash on the threads that the objective starts itself."""
    layer = "" if workers == 1 else own_threads(objective.func, objective.jac)
    has_threads = isinstance(workers, int | ThreadPoolExecutor | Mapper)
    if is_dask(workers) and layer == "workqueue":
        has_threads = max(workers.nthreads().values(), default=1) > 1
    if layer == "workqueue" and has_threads:
        fault = "cannot be entered by two threads"
    elif layer == "omp" and _may_fork(workers):
        fault = "does not survive a fork"
    else:
        return workers
    warn(
        f"workers is ignored: func has parallel=True, and numba's {layer} layer {fault}; "
        "drop parallel=True, or use a pool of spawned processes"
    )
    return 1
