"""A release of numba that renames its internals may cost a proof, but not the run."""

import numba
import numpy as np
import pytest
from common import assert_rows

import fastadapt
from fastadapt._compile import undocumented

CENTRE = 0.25


@pytest.fixture(autouse=True)
def renamed(monkeypatch):
    """Every question about numba's internals fails, as it would for want of a name."""

    def missing(*_):
        raise AttributeError("renamed")

    questions = [value for value in vars(undocumented).values() if hasattr(value, "__wrapped__")]
    questions = [value for value in questions if value.__module__ == undocumented.__name__]
    assert len(questions) > 10
    for question in questions:
        monkeypatch.setattr(question.__wrapped__, "__code__", missing.__code__)


def parabola(x):
    return (x[0] - CENTRE) ** 2


SQUARE = numba.vectorize(lambda a: (a - CENTRE) ** 2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: numba.njit(parabola),
        lambda: numba.njit("float64(float64[:])")(parabola),
        lambda: numba.cfunc("float64(float64[::1])")(parabola),
        lambda: numba.njit(lambda x: SQUARE(x[0])),
    ],
)
def test_a_compiled_function_is_solved_but_not_proved(make):
    result = fastadapt.solve(make(), [(-1, 1)], prove=True, rng=0)
    assert_rows(result.xl, [CENTRE])
    assert not result.proven


def test_a_vector_function_with_args():
    func = numba.njit(lambda x, level: np.array([x[0] ** 2 - level]))
    assert_rows(fastadapt.roots(func, [(-1, 1)], args=(0.25,), rng=0).xl, [-0.5, 0.5])


def test_a_checkpoint_goes_on(tmp_path):
    func, options = numba.njit(parabola), {"rng": 0, "stop": None, "checkpoint": tmp_path / "run.npz"}
    assert [fastadapt.solve(func, [(-1, 1)], max_evals=n, **options).nfev for n in (50, 90)] == [50, 90]


def test_plain_python_is_still_proved():
    assert fastadapt.solve(parabola, [(-1, 1)], prove=True, rng=0).proven
