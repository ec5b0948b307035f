"""The kernels as they are compiled under other settings of numba, in new processes."""

import os

from common import ROOT, run_python

WITHOUT_AVX = """
import fastadapt
import numba
from testbed.objectives import shubert
from testbed.truth import score, true_minima
doubled = numba.njit("float64(float64)")(lambda a: a + a)
assert "vaddsd" not in doubled.inspect_asm(doubled.signatures[0])
box = fastadapt.problems.get("shubert10").bounds
result = fastadapt.solve(shubert, box, symmetry=False, prove=False, workers=2, rng=0)
print(result.gradient, *score(result.xl, true_minima("shubert10")))
"""


def test_lanes_and_threads_on_a_processor_without_avx():
    plain = os.environ | {"NUMBA_CPU_NAME": "generic"}
    assert run_python("-c", WITHOUT_AVX, env=plain, cwd=ROOT) == "ad 1024 0\n"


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
many = fastadapt.problems.get("rastrigin", 4, (-1, 1))
for seed in range(4):  # the later runs take over an archive that has grown
    assert len(fastadapt.solve(many, symmetry=False, prove=False, rng=seed).xl) == 7**4
for jac in ("ad", "fd"):
    assert fastadapt.solve(lambda x: np.sin(x @ x) ** 2 + abs(x[2]), [(-2, 2)] * 3, jac=jac, rng=0).success
    assert fastadapt.solve(lambda x: x[0] + np.exp(x[1]), [(1, 1), (0, 1)], jac=jac, rng=0).success
    assert fastadapt.solve(lambda x: x[0], [(1, 1)], jac=jac, rng=0).success
"""


def test_no_kernel_reads_or_writes_out_of_bounds():
    assert run_python("-c", CHECKED, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}) == "checked\n"
