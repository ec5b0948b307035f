"""The forms that `workers` may take, and whether they can run a problem's functions."""

import contextlib
import contextvars
import numbers
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeGuard

from .._checks import whole_number
from .._compile.foreign import own_threads
from .._objective.identity import reach_of, sampled_identity
from .._objective.instance import Instance
from .._objective.values import probe_points, values_at
from .._warn import warn

_MOST_THREADS = 4096  # each thread has its own records for a search, which are made before the run starts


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
    import joblib  # most runs need not import it

    return joblib.cpu_count()


def check_workers(workers: object) -> Workers:
    """The user's `workers` as a positive number of threads, an executor, a Dask client or a `Mapper`."""
    if isinstance(workers, Executor) or is_dask(workers):
        return workers
    if callable(workers):
        owner = getattr(workers, "__self__", None)
        if isinstance(owner, Executor) or is_dask(owner):  # it is their map, and they can do more than that
            return owner
        return 1 if workers is map else Mapper(workers)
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


def _crash_fault(workers: Workers, instance: Instance) -> str:
    """Words if the workers would crash on the threads that the objective starts itself."""
    layer = own_threads(instance.objective.func, instance.objective.jac)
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


def _samples(instance: Instance) -> object:
    """Some values of all its functions, or the type of the exception that the objective raises."""
    try:
        values = values_at(instance.objective, probe_points(instance.box.dim, 2))  # it may have none at one
        return values.tolist(), sampled_identity(instance, {})
    except Exception as error:
        return type(error)


def _setting_fault(workers: Workers, instance: Instance) -> str:
    """Words if the functions repeat their values on this thread, but give others on another.

    A library may keep settings for each thread, which can be neither read nor copied. So the test takes
    calls. They are spared if the functions reach no such library.
    """
    if not isinstance(workers, int | ThreadPoolExecutor) or not reach_of(instance, {}).has_foreign_state:
        return ""
    with ThreadPoolExecutor(1) if isinstance(workers, int) else contextlib.nullcontext(workers) as threads:
        here, there = _samples(instance), in_context(threads, _samples, instance).result()
    if isinstance(here, type) or here == there or here != _samples(instance):
        return ""
    return (
        "a function gives other values on other threads, as they lack a setting of this one, such as that of "
        '"with jax.enable_x64"; make the setting for the whole process, or inside the function'
    )


def fit_for(workers: Workers, instance: Instance) -> Workers:
    """The workers; or this thread alone, if they would crash or compute something else."""
    if workers != 1 and (fault := _crash_fault(workers, instance) or _setting_fault(workers, instance)):
        warn(f"workers is ignored: {fault}")
        return 1
    return workers
