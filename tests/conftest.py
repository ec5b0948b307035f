import os
import signal

import pytest
from common import compiled

import fastadapt

os.environ.setdefault("MPLBACKEND", "Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored


def pytest_addoption(parser):
    parser.addoption("--seed", type=int, default=0, help="run the hard cases with other seeds")


@pytest.fixture(params=["python", "numba", "numba-fd"])
def solve(request):
    """Runs a function as Python, compiled, and compiled with differences."""

    def run(func, bounds, call=fastadapt.solve, **options):
        func = func if request.param == "python" else compiled(func)
        options.setdefault("rng", request.param_index + 10 * request.config.getoption("seed"))
        return call(func, bounds, jac="fd" if request.param == "numba-fd" else None, **options)

    return run
