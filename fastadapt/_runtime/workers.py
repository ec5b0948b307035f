"""The forms that `workers` may take."""

import contextlib
import contextvars
import numbers
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeGuard

from .._checks import whole_number
from .._compile.foreign import own_threads
from .._objective.identity import reach_of, sampled_identity
from .._objective.instance import Instance
from .._objective.objective import Objective
from .._objective.values import probe_points, values_at
from .._warn import warn

_MOST_THREADS = 4096  # each has its own records for a search, which are made before the run starts
_PROBES = 2  # points at which threads are compared; at one alone, the function may have no value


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
    return _cores() if workers == -1 else whole_number("workers", workers, most=_MOST_THREADS)


def capacity(workers: Workers) -> int:
    """How many tasks the workers can run at once."""
    if is_dask(workers):
        return max(sum(workers.nthreads().values()), 1)
    return workers if isinstance(workers, int) else getattr(workers, "_max_workers", None) or _cores()


def in_context(threads: Executor, function: Callable[..., Any], *args: object) -> Future[Any]:
    """Submit a call that sees this thread's context variables, such as the precision of `decimal`."""
    return threads.submit(contextvars.copy_context().run, function, *args)


def _may_fork(workers: Workers) -> bool:
    pool = getattr(workers.map, "__self__", None) if isinstance(workers, Mapper) else workers
    context = getattr(pool, "_mp_context", None) or getattr(pool, "_ctx", None)
    return context is not None and context.get_start_method() == "fork"


def _crash(workers: Workers, objective: Objective) -> str:
    """Words if the workers would crash on the threads that the objective starts itself."""
    layer = own_threads(objective.func, objective.jac)
    has_threads = isinstance(workers, int | ThreadPoolExecutor | Mapper)
    if is_dask(workers) and layer == "workqueue":
        has_threads = max(workers.nthreads().values(), default=1) > 1
    if layer == "workqueue" and has_threads:
        fault = "cannot be entered by two threads"
    elif layer == "omp" and _may_fork(workers):
        fault = "does not survive a fork"
    else:
        return ""
    return (
        f"func has parallel=True, and numba's {layer} layer {fault}; "
        "drop parallel=True, or use a pool of spawned processes"
    )


def _samples(model: Instance) -> object:
    """Of all its functions. An exception is a value like any other."""
    try:
        values = values_at(model.objective, probe_points(model.box.dim, _PROBES))
        return values.tolist(), sampled_identity(model, {})
    except Exception as error:
        return type(error)


def _lost_setting(workers: Workers, model: Instance) -> str:
    """Words if the functions give other values on another thread than here, where they repeat themselves.

    No setting that a library keeps for each thread can be read or copied, so this takes calls. They are
    spared where no such library is reached.
    """
    if not isinstance(workers, int | ThreadPoolExecutor) or not reach_of(model, {}).has_foreign_state:
        return ""
    with ThreadPoolExecutor(1) if isinstance(workers, int) else contextlib.nullcontext(workers) as threads:
        here, there = _samples(model), in_context(threads, _samples, model).result()
    if isinstance(here, type) or here == there or here != _samples(model):
        return ""
    return (
        "a function gives other values on other threads, as they lack a setting of this one, such as that of "
        '"with jax.enable_x64"; make the setting for the whole process, or inside the function'
    )


def fit_for(workers: Workers, model: Instance) -> Workers:
    """The workers; or this thread alone, if they would crash or compute something else."""
    if workers != 1 and (fault := _crash(workers, model.objective) or _lost_setting(workers, model)):
        warn(f"workers is ignored: {fault}")
        return 1
    return workers
