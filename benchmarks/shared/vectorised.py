"""The fastest peer known: optimistix's BFGS on many starts at once, under JAX. It needs the `peers` extra."""

import functools
import os
import time
from typing import Any

import numpy as np
from scipy.stats import qmc

from fastadapt import problems
from testbed import columns

from .rivals import Measured, Referee, best

_BATCH, _TOLERANCE, _MAX_STEPS = 512, 1e-5, 60
_SCALES = (0.5, 10.0)  # of the variable that it searches, in widths of the box
COMPILING: dict[str, float] = {}  # seconds, for one scale of each problem


def import_jax() -> Any:
    """In double precision, and on one thread."""
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1")
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


@functools.cache
def _searches(name: str, scale: float) -> Any:
    """From shares of the box to the end points and their steps. A sine keeps them in the box."""
    jax = import_jax()
    import optimistix

    jnp = jax.numpy
    low, high = problems.get(name).bounds.T
    stretch = scale * (high - low)

    def inside(u: Any) -> Any:
        return low + (high - low) * (1 + jnp.sin(u / stretch)) / 2

    def value(u: Any, _: Any) -> Any:
        return (columns.shubert if name.startswith("shubert") else columns.griewank)(jnp, inside(u))

    def search(share: Any) -> Any:
        solver, start = optimistix.BFGS(_TOLERANCE, _TOLERANCE), stretch * jnp.arcsin(2 * share - 1)
        end = optimistix.minimise(value, solver, start, max_steps=_MAX_STEPS, throw=False)
        return inside(end.value), end.stats["num_steps"]

    compiled, began = jax.jit(jax.vmap(search)), time.perf_counter()
    jax.block_until_ready(compiled(np.full((_BATCH, len(low)), 0.3)))
    COMPILING[name] = time.perf_counter() - began
    return compiled


def _batches(name: str, seed: int, scale: float, limit: float) -> Measured:
    searches, sobol = _searches(name, scale), qmc.Sobol(len(problems.get(name).bounds), seed=seed)
    starts, referee = sobol.random(2**20), Referee(name, limit)
    for first in range(0, len(starts), _BATCH):
        ends, steps = map(np.asarray, searches(starts[first : first + _BATCH]))
        referee.evaluations += int(steps.sum())
        referee.note(*ends, every=1)
        if referee.is_finished:
            break
    return referee.measured()


def optimistix_bfgs(name: str, seed: int) -> Measured:
    return best(functools.partial(_batches, name, seed), _SCALES)
