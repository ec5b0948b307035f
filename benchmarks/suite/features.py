"""A run of each kind that users make."""

from functools import partial
from typing import Any

import numba
import numpy as np

import fastadapt
from testbed import columns, constrained, curves, objectives, real, systems


def _runs() -> dict[str, Any]:
    solve = partial(fastadapt.solve, rng=0)
    fit = {"bounds": real.FIT_BOX, "args": real.fit_data(2000), "rng": 0}
    return {
        "fit": partial(solve, numba.njit(real.fit_with_arrays), **fit),
        "least squares": partial(fastadapt.least_squares, systems.FITS[0].func, **fit),
        "curve fit": partial(curves.fit_decay, curves.decay, 2000),
        "robust fit": partial(curves.fit_decay, numba.njit(curves.decay), 2000, loss="cauchy", f_scale=0.1),
        "cluster": partial(solve, real.cluster, real.cluster_box(8), key="value"),
        "proof": partial(solve, objectives.siam, [(-1, 1)] * 2, prove=True),
        "proof in 10-D": partial(solve, fastadapt.problems.get("griewank10"), prove=True),
        "roots": partial(fastadapt.roots, systems.SYSTEMS[5], rng=0, prove=False),
        "constraints": partial(solve, constrained.CASES[3]),
        "batches": partial(
            solve, partial(columns.shubert, np), [(-10, 10)] * 2, vectorized=True, symmetry=False
        ),
    }


class Feature:
    params = tuple(_runs())
    param_names = ("kind",)
    timeout = 600  # seconds: it may have to compile

    def setup(self, kind: str) -> None:
        self.run = _runs()[kind]
        self.run()

    def time_run(self, kind: str) -> None:
        self.run()
