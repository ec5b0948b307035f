"""What differs between systems and processors. `.ci/platforms` runs these on others, too."""

import math
import sys

import numba
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_identical, assert_rows, compiled, himmelblau

import fastadapt
from fastadapt._cli.main import main

TIMES = np.linspace(0, 3, 400)


@pytest.mark.parametrize("jac", ["ad", "fd"])
def test_threads_give_the_answer_of_one(jac):
    one, four = (
        fastadapt.solve(compiled(himmelblau), HIMMELBLAU_BOX, jac=jac, workers=workers, prove=False, rng=0)
        for workers in (1, 4)
    )
    assert_rows(one.xl, HIMMELBLAU_MINIMA)
    assert_identical(one, four)


def test_a_proof_on_threads():
    problem = fastadapt.problems.get("rastrigin")
    result = fastadapt.solve(problem, prove=True, workers=4, rng=0)
    assert (result.proven, len(result.xl)) == (True, problem.n_minima)


def test_a_long_sum_in_machine_code():
    func = numba.njit(lambda x, t: np.sum((np.sin(x[0] * t) * np.tanh(t) - np.sin(2 * t) * np.tanh(t)) ** 2))
    result = fastadapt.solve(func, [(1.5, 2.5)], args=(TIMES,), prove=False, rng=0)
    assert result.gradient == "ad"
    assert_rows(result.xl, [2.0])


@numba.njit
def refusing(x):
    if x[0] > 4:
        raise ValueError("out of range")
    return x[0] ** 2


def test_an_exception_passes_through_the_kernels():
    with pytest.raises(ValueError, match="out of range"):
        fastadapt.solve(refusing, [(-5, 5)], jac="fd", workers=2, rng=0)


def names_a_width(value):
    if isinstance(value, list | tuple):
        return any(map(names_a_width, value))
    return (
        value is np.int64 or getattr(value, "dtype", value if isinstance(value, np.dtype) else None) == "i8"
    )


@pytest.fixture
def narrow_integers(monkeypatch):
    """Gives the package integers of 32 bits unless it asks for 64, as NumPy 1 does on Windows."""

    def narrowed(function):
        def call(*args, **keywords):
            made = function(*args, **keywords)
            is_ours = sys._getframe(1).f_globals["__name__"].startswith("fastadapt.")
            is_default = is_ours and made.dtype == np.int64 and not names_a_width([*args, *keywords.values()])
            return made.astype(np.int32) if is_default else made

        return call

    numba.njit(lambda: 0)()  # numba registers its versions of NumPy's functions before they are replaced
    for name in ("arange", "array", "cumsum", "empty", "full", "ones", "zeros"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))


def test_plain_python_with_a_narrow_default_integer(narrow_integers, tmp_path):
    options = {"jac": "fd", "prove": True, "rng": 0, "checkpoint": tmp_path / "run.npz"}
    fastadapt.solve(himmelblau, HIMMELBLAU_BOX, max_evals=100, **options)
    result = fastadapt.solve(himmelblau, HIMMELBLAU_BOX, **options)
    assert result.proven
    assert_rows(result.xl, HIMMELBLAU_MINIMA)


@pytest.mark.parametrize("jac", ["ad", "fd"])
def test_other_features_with_a_narrow_default_integer(narrow_integers, jac):
    options = {"jac": jac, "rng": 0}
    assert_rows(fastadapt.roots(np.sin, [(1, 7)], prove=True, **options).xl, [math.pi, 2 * math.pi])
    fit = fastadapt.curve_fit(lambda t, a: np.exp(-a * t), TIMES, np.exp(-TIMES), [(0, 3)], **options)
    assert_rows(fit.xl, [1.0])
    limit = {"type": "ineq", "fun": lambda x: x[0] - x[1] + 1}
    wells = fastadapt.solve(
        lambda x: np.sum((x**2 - 1) ** 2), [(-2, 2), (0, 2)], constraints=limit, **options
    )
    assert_rows(wells.xl[wells.funl < 1e-9], [(1, 1)])


def test_batches_with_a_narrow_default_integer(narrow_integers):
    result = fastadapt.solve(himmelblau, HIMMELBLAU_BOX, vectorized=True, rng=0)
    assert_rows(result.xl, HIMMELBLAU_MINIMA)


def test_an_output_file_that_is_open_elsewhere_is_refused_before_the_run(tmp_path, monkeypatch, capsys):
    (path := tmp_path / "minima.csv").write_text("in use")
    if sys.platform != "win32":  # only Windows refuses to replace an open file

        def refuse(source, target):
            raise PermissionError(13, "Access is denied")

        monkeypatch.setattr("os.replace", refuse)
    (tmp_path / "model.py").write_text("def f(x):\n    raise SystemExit('the run began')\n")
    with path.open():
        code = main(["solve", f"{tmp_path / 'model.py'}:f", "--bounds", "0:1", "--out", str(path)])
    assert (code, "open in another program" in capsys.readouterr().err) == (2, True)
    assert path.read_text() == "in use"
