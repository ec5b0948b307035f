"""The disk cache and the bounds-checked build, in new processes."""

import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from common import run_python

import fastadapt

COUNT_COMPILES = """
from numba.core import event
with event.install_recorder("numba:run_pass") as passes:
{}
print(sorted({{e.data["module"] for _, e in passes.buffer if e.data["module"].startswith("fastadapt")}}))
"""
NEW_OBJECTIVE = """
    import numba, numpy as np, fastadapt
    func = numba.njit(lambda x, centre: np.sum(np.cos(x - centre)))
    assert len(fastadapt.solve(func, [(0, 7)] * 2, args=(np.ones(2),), rng=0).xl) == 4
"""
ONE_KERNEL = """
    import numpy as np
    from fastadapt._numerics.sampling import Stream, random_direction
    random_direction(Stream(), 2, np.zeros(8))
"""


def test_a_new_process_and_a_new_objective_do_not_compile_the_core():
    run_python("-c", COUNT_COMPILES.format(NEW_OBJECTIVE))
    assert run_python("-c", COUNT_COMPILES.format(NEW_OBJECTIVE)) == "['fastadapt._objective.compiled']\n"


@pytest.fixture
def copy(tmp_path):
    """A copy of the package with no cache, and how to run it."""
    source = Path(fastadapt.__file__).parent
    package = shutil.copytree(source, tmp_path / "fastadapt", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return package, {"cwd": tmp_path, "env": environment}


def test_a_change_to_a_callee_compiles_again_and_a_damaged_cache_is_survived(copy):
    package, options = copy

    def compiles():
        return "sampling" in run_python("-c", COUNT_COMPILES.format(ONE_KERNEL), **options)

    assert [compiles(), compiles()] == [True, False]
    with (package / "_linalg" / "vectors.py").open("a") as file:
        file.write("# another release\n")
    assert [compiles(), compiles()] == [True, False]
    with (package / "_linalg" / "cholesky.py").open("a") as file:
        file.write("# no caller of this is compiled here\n")
    assert not compiles()
    for path in package.rglob("*.nb?"):
        path.write_bytes(b"damaged")
    assert [compiles(), compiles()] == [True, False]


def test_the_first_run_says_on_a_terminal_that_it_compiles(copy):
    def said():
        reader, terminal = pty.openpty()
        subprocess.run([sys.executable, "-c", "if 1:" + ONE_KERNEL], stderr=terminal, check=True, **copy[1])
        os.write(terminal, b"end\n")
        with open(reader) as screen, open(terminal):
            return screen.readline()

    assert ["compiling" in said(), "compiling" in said()] == [True, False]


CHECKED = """
import numpy as np, fastadapt
from fastadapt._numerics.sampling import Stream, uniform_point
try:
    uniform_point(Stream(), 9, np.zeros(8))
except IndexError:
    print("checked")
for method in ("fastadapt", "adapt", "multistart", "minfinder", "tml"):
    for stop in ("auto", "observables", "expected-minimizers"):
        assert len(fastadapt.solve(fastadapt.problems.get("holder"), method=method, stop=stop, rng=0).xl) > 60
assert len(fastadapt.solve(fastadapt.problems.get("shubert", 11), rng=0, workers=2).xl) == 2048
for jac in ("ad", "fd"):
    assert fastadapt.solve(lambda x: np.sin(x @ x) ** 2 + abs(x[2]), [(-2, 2)] * 3, jac=jac, rng=0).success
    assert fastadapt.solve(lambda x: x[0] + np.exp(x[1]), [(1, 1), (0, 1)], jac=jac, rng=0).success
    assert fastadapt.solve(lambda x: x[0], [(1, 1)], jac=jac, rng=0).success
"""


def test_no_kernel_reads_or_writes_out_of_bounds():
    assert run_python("-c", CHECKED, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}) == "checked\n"
