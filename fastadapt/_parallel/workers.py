"""The forms that `workers` may take."""

import numbers
import os
import sys
from concurrent.futures import Executor
from typing import Any


def is_dask(workers: Any) -> bool:
    return "distributed" in sys.modules and isinstance(workers, sys.modules["distributed"].Client)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_workers(workers: Any) -> Any:
    """A positive number of threads, an executor or a Dask client."""
    if isinstance(workers, Executor) or is_dask(workers):
        return workers
    forms = "a number of threads, -1 for all cores, a concurrent.futures.Executor or a Dask Client"
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral):
        raise TypeError(f"workers must be {forms}, not {workers!r:.80}")
    if int(workers) < 1 and workers != -1:
        raise ValueError(f"workers must be {forms}, not {workers}")
    return _cores() if workers == -1 else int(workers)


def capacity(workers: Any) -> int:
    """How many tasks the workers can run at once."""
    if is_dask(workers):
        return max(sum(workers.nthreads().values()), 1)
    return workers if isinstance(workers, int) else getattr(workers, "_max_workers", None) or _cores()
