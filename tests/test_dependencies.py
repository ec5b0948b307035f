"""Where numba, NumPy and SciPy behave in ways that the product must agree with."""

import collections
import io
import math
import multiprocessing.pool
import os
import sys
import zipfile

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, assert_identical, assert_rows, himmelblau, run_python
from scipy.optimize import Bounds

import fastadapt
from fastadapt import problems, solve
from fastadapt._cli.parser import parse
from fastadapt._progress import Bar


def test_no_flipped_bit_loads_as_another_result(tmp_path):
    path, result = tmp_path / "r.npz", solve(problems.get("shubert"), rng=0)
    result.save(path)
    content = path.read_bytes()
    start = content.index(b"\x93NUMPY", content.index(b"xl.npy"))
    for bit in range(8 * (start - 60), 8 * (start + 130)):
        damaged = bytearray(content)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        try:
            loaded = fastadapt.load(path)
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            assert_identical(loaded, result)


def test_a_huge_declared_shape_is_damage(tmp_path):
    solve(problems.get("m0"), rng=0).save(tmp_path / "r.npz")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (2**50, 2)}
    )
    with zipfile.ZipFile(tmp_path / "r.npz") as sound, zipfile.ZipFile(tmp_path / "huge.npz", "w") as huge:
        for name in sound.namelist():
            huge.writestr(name, header.getvalue() if name == "xl.npy" else sound.read(name))
    with pytest.raises(ValueError, match="damaged"):
        fastadapt.load(tmp_path / "huge.npz")


def test_a_failed_cache_write_does_not_bring_back_old_code(tmp_path):
    source = "from fastadapt._compile.jit import kernel\n@kernel\ndef f() -> int:\n    return {}\n"
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); "
    answers = []
    for version, first in ((1, ""), (22, limit), (22, "")):
        (tmp_path / "mine.py").write_text(source.format(version))
        answers.append(run_python("-c", f"import mine; {first}print(mine.f())", cwd=tmp_path))
    assert answers == ["1\n", "22\n", "22\n"]


def test_scalar_bounds_with_a_long_x0_have_two_readings():
    with pytest.raises(ValueError, match=r"3 starts in one variable.*one start in 3 variables"):
        solve(lambda x: np.sum(x**2), Bounds(-5, 5), x0=[1, 2, 3])
    assert solve(lambda x: np.sum(x**2), Bounds(-5, 5), x0=[[1], [2], [3]], rng=0).xl.shape == (1, 1)


def test_std_and_var_trace():
    assert solve(numba.njit(lambda x: np.std(x) + x.var() + x[0]), [(0, 1), (2, 3)], rng=0).gradient == "ad"


def test_the_forms_that_scipy_accepts():
    call = {"func": himmelblau, "bounds": HIMMELBLAU_BOX, "max_evals": 2000}
    plain = solve(**call, rng=[1, 2], jac="fd")
    assert plain.seed != solve(**call, rng=[1, 3]).seed
    for jac in ("2-point", "3-point"):
        assert_identical(solve(**call, rng=[1, 2], jac=jac), plain)
    with multiprocessing.pool.ThreadPool(2) as threads:
        for workers in (map, threads.map, lambda function, calls: [function(call) for call in calls]):
            assert_identical(solve(**call, rng=[1, 2], jac="fd", workers=workers), plain)


def test_a_namedtuple_as_args():
    args = collections.namedtuple("Args", "centre height")(0.25, 2)
    assert_rows(solve(numba.njit(lambda x, c, h: (x[0] - c) ** 2 + h), [(0, 1)], args=args, rng=0).xl, [0.25])


def test_a_cfunc_keeps_its_error_model():
    func = numba.cfunc("float64(float64[::1])", error_model="numpy")(
        lambda x: x[0] + math.atan(1 / x[0]) / 10
    )
    assert solve(func, [(0, 1)], rng=0).xl.tolist() == [[0.0]]


def test_literally():
    func = numba.njit(lambda x, centre, power: (x[0] - centre) ** numba.literally(power))
    assert_rows(solve(func, [(0, 1)], args=(0.25, 2), rng=0).xl, [0.25])


@pytest.mark.parametrize("prepare", [lambda func: func, numba.njit])
def test_a_function_that_does_not_fit_its_call_is_told_the_cure(prepare):
    with pytest.raises(TypeError, match=r"func\(\*x"):
        solve(prepare(lambda x, y: x * y), [(0, 1)] * 2)
    with pytest.raises(TypeError, match="args must be a tuple"):
        solve(prepare(lambda x, t, y: x[0]), [(0, 1)] * 3, args=[np.ones(2), np.ones(2)])


def test_a_compiled_jac_that_does_not_fit_its_call_is_named():
    with pytest.raises(TypeError, match="jac cannot be called with"):
        solve(numba.njit(lambda x: x[0] ** 2), [(0, 1)], jac=numba.njit(lambda x, scale: scale * x))


def test_a_built_in_function_does_not_cut_its_gradient_to_integers():
    with pytest.raises(numba.TypingError, match="No conversion"):
        problems.get("bird").func(np.ones(2), np.zeros(2, np.int64))


PARALLEL = """
import multiprocessing, warnings, numba, numpy as np, fastadapt
from concurrent.futures import ProcessPoolExecutor
inner = numba.njit(parallel=True)(lambda x: np.sum(np.cos(x[0] + np.zeros(500))))
func = numba.njit(lambda x: inner(x))
func(np.zeros(1))
pool = ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
workers = 2 if numba.threading_layer() == "workqueue" else pool
with warnings.catch_warnings(record=True) as caught:
    print(len(fastadapt.solve(func, [(0, 12)], jac="fd", rng=0, workers=workers, max_evals=2000).xl))
print(numba.threading_layer() == "tbb" or "parallel=True" in str(caught[0].message))
"""


@pytest.mark.parametrize("layer", ["workqueue", "default"])
def test_a_parallel_objective_gets_workers_that_it_survives(layer):
    assert run_python("-c", PARALLEL, env=os.environ | {"NUMBA_THREADING_LAYER": layer}) == "2\nTrue\n"


def test_a_bar_is_full_when_the_work_is_done(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    bar = Bar(True, " evals", 1000, lambda: (10, ""))
    bar.update()
    bar.close(is_done=True)
    assert "10/10 " in sys.stderr.getvalue().split("\r")[-1]


def test_boender_kan_counts_the_searches_of_tml():
    result = solve(problems.get("rastrigin"), method="tml", stop="boender-kan", rng=0)
    assert result.nlocal >= 2 * len(result.xl) ** 2 > 2 * 45**2


def test_bounds_may_hold_pi_and_a_typographic_minus():
    bounds = parse(["solve", "f", "--bounds", "-pi:pi", "-2pi:3*pi/4", "\N{MINUS SIGN}1:pi/2"]).bounds
    assert bounds == [(-math.pi, math.pi), (-2 * math.pi, 3 * math.pi / 4), (-1, math.pi / 2)]
