"""numba is suggested only for a function that it could compile."""

import math

import numba
import numpy as np
import pytest
from common import himmelblau
from scipy.integrate import quad

import fastadapt

DATA, TABLE = np.arange(3.0), {"centre": 0.5}


class Model:
    def __call__(self, x):
        return x @ x


def plain(x):
    return x[0] ** 2


def importing(x):
    import statistics

    return statistics.fmean(x**2)


def advice(func, args=()):
    return fastadapt.solve(func, [(-1, 1)] * 2, args=args, max_evals=30, rng=0).gradient_reason


@pytest.mark.parametrize("func", [himmelblau, lambda x: math.cos(x[0]) + np.sum((DATA - x[1]) ** 2)])
def test_it_is_suggested_where_it_works(func):
    assert "numba" in advice(func)
    assert numba.njit(func)(np.ones(2)) == pytest.approx(func(np.ones(2)))


@pytest.mark.parametrize(
    "func",
    [lambda x: quad(math.cos, *x)[0], lambda x: x[0] - TABLE["centre"], lambda x: plain(x), importing],
)
def test_and_not_where_it_fails(func):
    assert "numba" not in advice(func)
    with pytest.raises(Exception, match=r"(?i)typ|opcode"):
        numba.njit(func)(np.ones(2))


def test_nor_for_printed_digits():
    assert "numba" not in advice(lambda x: float(f"{x[0]:.3g}"))


def test_nor_for_objects():
    assert "numba" not in advice(Model())
    assert "numba" not in advice(lambda x, model: model(x), (Model(),))
