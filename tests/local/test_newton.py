"""The second-order check by itself, at stationary points of any index."""

import numpy as np
import pytest
from kernels import RNG, padded, searcher_at

from fastadapt._local.bfgs.check import newton_on_axes
from fastadapt._local.newton import Newton, count_downward, has_index, hessian_step, measure_hessian

CENTRE = np.array([0.3, 0.45, 0.6, 0.52])
AXES = np.linalg.qr(RNG(0).normal(size=(4, 4)))[0]


def shape(curvatures, cubic=1.0):
    """A function with its gradient, which is stationary at the centre with these curvatures along `AXES`."""

    def func(x):
        y = AXES @ (x - CENTRE)
        return curvatures @ y**2 / 2 + cubic * np.sum(y**3), AXES.T @ (curvatures * y + 3 * cubic * y**2)

    return func


def measured(func, x, basis=None):
    searcher, basis = searcher_at(func, x), np.eye(4) if basis is None else basis
    newton = Newton(4, newton_on_axes(searcher.evaluator).slope_at, on_axes=False)
    newton.size, newton.basis[: len(basis)], newton.slope[:] = len(basis), padded(basis), searcher.point.grad
    assert measure_hessian(newton, searcher.point, hessian_step(searcher.evaluator))
    return searcher, newton


def passes(searcher, newton, index):
    evaluator, soft = searcher.evaluator, searcher.finding.soft
    return has_index(newton, evaluator, searcher.point, searcher.stream, index, hessian_step(evaluator), soft)


@pytest.mark.parametrize("index", range(5))
def test_a_point_passes_with_its_own_index_alone_and_is_polished(index):
    func = shape(np.array([40.0, 7, 2, 90]) * np.where(np.arange(4) < index, -1, 1))
    for wanted in range(5):
        searcher, newton = measured(func, CENTRE + 1e-4)
        assert passes(searcher, newton, wanted) == (wanted == index)
        assert (np.abs(searcher.point.x[:4] - CENTRE).max() < 1e-9) == (wanted == index)


def test_the_downward_directions_come_first_and_the_flattest_is_named():
    searcher, newton = measured(shape(np.array([5.0, -3, 0.5, -20])), CENTRE)
    assert count_downward(newton, searcher.finding.soft) == 2
    assert np.abs(newton.basis[:, :4] @ AXES.T) == pytest.approx(np.eye(4)[[3, 1, 2, 0]], abs=1e-5)
    assert abs(searcher.finding.soft[:4] @ AXES[2]) == pytest.approx(1)


def test_only_the_given_directions_count():
    func = shape(np.array([5.0, -3, 0.5, -20]))
    mixed = np.linalg.qr(RNG(1).normal(size=(3, 3)))[0] @ AXES[:3]
    assert passes(*measured(func, CENTRE + 1e-5 * AXES[1], mixed), 1)
    assert not passes(*measured(func, CENTRE), 1)


@pytest.mark.parametrize("cubic", [1.0, -1.0])
def test_an_inflection_is_no_saddle(cubic):
    """The gradient vanishes and the Hessian has the wanted index, but that does not hold farther out."""
    func = shape(np.array([5.0, -3, 0, 20]), cubic)
    searcher, newton = measured(func, CENTRE)
    index = count_downward(newton, searcher.finding.soft)
    assert index in (1, 2)
    assert not passes(*measured(func, CENTRE), index)


def test_a_level_direction_has_no_index():
    searcher, newton = measured(lambda x: (x[0] ** 2 - x[1] ** 2, 2 * x * [1, -1, 0, 0]), CENTRE)
    assert count_downward(newton, searcher.finding.soft) == -1
