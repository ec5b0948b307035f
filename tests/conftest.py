import os
import shutil
import signal
from pathlib import Path

import pytest
from common import compiled

import fastadapt

os.environ.setdefault("MPLBACKEND", "Agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored


def pytest_addoption(parser):
    parser.addoption("--seed", type=int, default=0, help="run the hard cases with other seeds")


@pytest.fixture
def package_copy(tmp_path):
    """A copy of the package with no cache, and the options of a process that imports it."""
    source = Path(fastadapt.__file__).parent
    package = shutil.copytree(source, tmp_path / "fastadapt", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return package, {"cwd": tmp_path, "env": environment | {"XDG_CACHE_HOME": str(tmp_path / "home")}}


@pytest.fixture(params=["python", "numba", "numba-fd"])
def solve(request):
    """Runs a function as Python, compiled, and compiled with differences."""

    def run(func, bounds, call=fastadapt.solve, **options):
        func = func if request.param == "python" else compiled(func)
        options.setdefault("rng", request.param_index + 10 * request.config.getoption("seed"))
        return call(func, bounds, jac="fd" if request.param == "numba-fd" else None, **options)

    return run
