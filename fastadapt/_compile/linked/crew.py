"""Compiling side by side. Numba holds one lock, so that takes helper processes, which share the cache.

Each process goes down the same list of jobs, and skips those that another has locked. A helper that fails
costs only time: whatever is not in the cache at the end, the process that needs it compiles itself.
"""

import atexit
import contextlib
import dis
import functools
import importlib
import inspect
import math
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

from ..._interrupts import release
from ..._progress import Bar
from ..declarations import DECLARED, Declaration, Linkage
from ..sources import PACKAGE
from . import cache
from .building import BITCODE, OBJECT, Product, build, for_callers, stored

_MOST_HELPERS = 5  # each takes 250 MB, and with more the largest kernel sets the time
_WORTH_A_HELPER = 8000  # bytes of bytecode: about as long to compile as a helper takes to start
_IDLE = 10.0  # seconds without work, after which a helper leaves
_PATIENCE = 60.0  # seconds to wait for another's lock, since its process may have been stopped
_POLL = 0.01  # seconds between two looks at the list of jobs
# A helper holds one of a few locks, its seat, so that the processes on a host do not each start a full crew.
_START = """
import sys; _, seat, jobs, *sys.path = sys.argv
import filelock
with filelock.FileLock(seat, timeout=0):
    from fastadapt._compile.linked.crew import serve; serve(jobs)
"""

_helpers: list[subprocess.Popen[bytes]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.clear)


def _can_start_python() -> bool:
    """In a frozen program, or one that embeds Python, `sys.executable` is that program."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def _start_helpers(job_list: str) -> None:
    import joblib  # a run with a full cache need not import it

    _end_helpers(only_gone=True)
    n_seats = min(joblib.cpu_count() - 1, _MOST_HELPERS) if _can_start_python() else 0
    variables = os.environ | cache.settings() | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    for number in range(len(_helpers), n_seats):
        seat = f"seat-{platform.node()}-{number}"
        with cache.lock(seat) as is_free:
            arguments = [cache.lock_path(seat), job_list, os.path.dirname(PACKAGE), *map(str, sys.path)]
        if is_free:
            with contextlib.suppress(OSError):
                helper = subprocess.Popen(
                    [sys.executable, "-c", _START, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=variables,
                    start_new_session=True,  # Ctrl-C is for the user's process
                )
                _helpers.append(helper)


@atexit.register
def _end_helpers(only_gone: bool = False) -> None:
    for helper in list(_helpers):
        if not only_gone or helper.poll() is not None:
            _helpers.remove(helper)
            with helper:
                helper.kill()


def _try(product: Product, must: bool = False) -> bool:
    """Build it, unless another process is doing so. Returns whether it is built."""
    with cache.lock(product.name) as is_ours:
        if is_ours or must:
            build(product)
        return is_ours or must


def _size(job: Product) -> int:
    """Of the kernel's bytecode. The time to compile it is about in proportion."""
    return len(job.kernel.py_func.__code__.co_code)


@functools.cache
def _callees(kernel: Declaration) -> list[Declaration]:
    """The kernels that its source names. The linker finds any that an unknown opcode hides."""
    found: dict[Declaration, None] = {}
    value: object = None
    for step in dis.get_instructions(kernel.py_func):
        names = vars(value) if inspect.ismodule(value) else {}
        names = kernel.py_func.__globals__ if step.opname == "LOAD_GLOBAL" else names
        value = names.get(step.argval) if isinstance(step.argval, str) else None
        if isinstance(value, Declaration):
            found[value] = None
    return list(found)


def _jobs(kernels: list[Declaration]) -> list[Product]:
    """Bitcode comes first, callees before callers. Then the largest, so that all processes end together."""
    found: dict[Product, None] = {}

    def visit(product: Product) -> None:
        if product not in found and stored(product) is None:
            for callee in _callees(product.kernel):
                if callee.linkage is not Linkage.LATE:
                    visit(for_callers(callee))
            found[product] = None

    for kernel in kernels:
        visit(for_callers(kernel))
        visit(Product(kernel, OBJECT))
    return sorted(found, key=lambda job: -math.inf if job.suffix == BITCODE else -_size(job))


def compile_together(kernels: list[Declaration]) -> None:
    """Build the object code of these kernels, and all that it needs."""
    jobs, folder = _jobs(kernels), cache.own_folder()
    job_list = os.path.join(folder or "", f"jobs-{platform.node()}-{os.getpid()}")
    count, words = len(jobs), "kept for later runs" if folder else "no folder to keep them in"
    bar = Bar(None, " kernels", count, lambda: (count - len(jobs), words), "fastadapt: compiling")
    try:
        if folder:
            names = (job.name for job in jobs if job.name.startswith("fastadapt."))
            cache.write_whole(job_list, " ".join(names).encode())
            if sum(map(_size, jobs)) > _WORTH_A_HELPER:
                _start_helpers(job_list)
        last_progress = time.monotonic()
        while jobs:
            for job in list(jobs):
                release()
                if _try(job, must=time.monotonic() - last_progress > _PATIENCE):
                    jobs.remove(job)
                    last_progress = time.monotonic()
                    bar.update()
            time.sleep(_POLL * bool(jobs))
    finally:
        bar.close()
        with contextlib.suppress(OSError):
            os.remove(job_list)


def serve(job_list: str) -> None:
    """A helper's life: it does the jobs of each new list, until none has come for a while."""
    done, last_job = "", time.monotonic()
    while time.monotonic() < last_job + _IDLE:
        time.sleep(_POLL)
        with contextlib.suppress(OSError):  # there is no list between two compilations
            if (names := Path(job_list).read_text()) != done:
                for symbol, suffix in map(os.path.splitext, names.split()):
                    importlib.import_module(symbol.rpartition(".")[0])
                    if symbol in DECLARED:
                        _try(Product(DECLARED[symbol], suffix))
                done, last_job = names, time.monotonic()
