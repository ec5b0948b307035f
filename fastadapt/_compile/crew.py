"""Compiling side by side. Numba holds one lock, so that takes further processes, which share the cache.

Each process goes down the same list, and skips what another has claimed. A helper that fails costs only time:
whatever is not in the cache at the end, the process that needs it compiles itself.
"""

import atexit
import contextlib
import importlib
import math
import os
import platform
import queue
import subprocess
import sys
import threading
import time
from typing import IO

from .._interrupts import release
from .._progress import Bar
from . import cache
from .building import BITCODE, OBJECT, Product, build, for_callers, stored
from .declarations import DECLARED, Declaration, with_callees
from .sources import PACKAGE

_MOST_HELPERS = 5  # each takes 250 MB, and with more the largest kernel sets the time
_WORTH_A_HELPER = 8000  # bytes of bytecode: about as long to compile as a helper takes to start
_IDLE = 10.0  # seconds without work, after which a helper leaves
_PATIENCE = 60.0  # seconds to wait for another's claim; its process may have been stopped
_START = "import sys; sys.path[:] = sys.argv[1:]; from fastadapt._compile.crew import serve; serve()"

_helpers: list[subprocess.Popen[bytes]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.clear)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _can_start_python() -> bool:
    """In a frozen program, or one that embeds Python, `sys.executable` is that program."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


def _hire() -> None:
    """A helper needs a seat. The processes on a host share those, so that they do not each bring a crew."""
    _dismiss(only_gone=True)
    n_seats = min(_cores() - 1, _MOST_HELPERS) if cache.own_folder() and _can_start_python() else 0
    for number in range(n_seats):
        with cache.Claim(f"seat-{platform.node()}-{number}") as seat, contextlib.suppress(OSError):
            if seat.is_granted and len(_helpers) < n_seats:
                command = [sys.executable, "-c", _START, os.path.dirname(PACKAGE), *map(str, sys.path)]
                quiet = subprocess.DEVNULL
                _helpers.append(
                    subprocess.Popen(
                        command,
                        bufsize=0,
                        stdin=subprocess.PIPE,
                        stdout=quiet,
                        stderr=quiet,
                        env=os.environ
                        | cache.settings()
                        | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                        pass_fds=seat.bequeath(),
                        start_new_session=True,  # Ctrl-C is for the user's process
                    )
                )


@atexit.register
def _dismiss(only_gone: bool = False) -> None:
    for helper in list(_helpers):
        if not only_gone or helper.poll() is not None:
            _helpers.remove(helper)
            with helper:
                helper.kill()


def _send(pipe: IO[bytes] | None, products: list[Product]) -> None:
    names = [product.name for product in products if product.name.startswith("fastadapt.")]
    if pipe is not None:
        with contextlib.suppress(OSError):  # it has just left
            pipe.write(" ".join(names).encode() + b"\n")


def _try(product: Product, must: bool = False) -> bool:
    """False if another process is at it."""
    with cache.Claim(product.name) as claim:
        if claim.is_granted or must:
            build(product)
        return claim.is_granted or must


def _jobs(kernels: list[Declaration]) -> list[Product]:
    """Bitcode comes first, callees before callers. Then the largest, so that all processes end together."""
    needed = with_callees(kernels, lambda kernel: stored(for_callers(kernel)) is not None)
    products = dict.fromkeys([*map(for_callers, needed), *(Product(kernel, OBJECT) for kernel in kernels)])
    missing = (product for product in products if stored(product) is None)
    return sorted(missing, key=lambda job: -math.inf if job.suffix == BITCODE else -job.kernel.size)


def compile_together(kernels: list[Declaration]) -> None:
    """The object code of these, and all that it needs."""
    jobs = _jobs(kernels)
    if sum(job.kernel.size for job in jobs) > _WORTH_A_HELPER:
        _hire()
    for helper in _helpers:
        _send(helper.stdin, jobs)
    count, words = len(jobs), "kept for later runs" if cache.own_folder() else "no folder to keep them in"
    bar = Bar(None, " kernels", count, lambda: (count - len(jobs), words), "fastadapt: compiling")
    try:
        last_progress = time.monotonic()
        while jobs:
            for job in list(jobs):
                release()
                if _try(job, must=time.monotonic() - last_progress > _PATIENCE):
                    jobs.remove(job)
                    last_progress = time.monotonic()
                    bar.update()
            time.sleep(0.01 * bool(jobs))
    finally:
        bar.close()


def serve() -> None:
    """A helper's life. It reads lists of products, and leaves at once when its input ends."""
    lists: queue.SimpleQueue[list[str]] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            lists.put(line.split())
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            for symbol, suffix in map(os.path.splitext, lists.get(timeout=_IDLE)):
                importlib.import_module(symbol.rpartition(".")[0])
                if symbol in DECLARED:
                    _try(Product(DECLARED[symbol], suffix))
    finally:
        os._exit(0)
