"""The stencil of finite differences."""

import math

import numpy as np
import pytest
from kernels import searcher_at

from fastadapt._kinds import Minima, Roots
from fastadapt._objective.differences import use_differences
from fastadapt._objective.point import Point, evaluate_point

RNG = np.random.default_rng


@pytest.mark.parametrize("x", [[0.3, 0.6], [0.0, 1.0]])
def test_differences_stay_inside_the_box(x):
    def inside_only(point):
        assert 0 <= point.min() <= point.max() <= 1
        return math.exp(point[0]) * math.sin(point[1])

    expected = [inside_only(np.array(x)), math.exp(x[0]) * math.cos(x[1])]
    assert searcher_at(inside_only, x, "fd").point.grad[:2] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("central", [False, True])
@pytest.mark.parametrize("x", [[0.3, 0.6], [0.0, 1.0], [0.5, 0.5]])
def test_a_vector_gets_the_points_and_the_slopes_of_a_value(x, central):
    def slopes(kind, wrap):
        calls = []

        def func(point):
            calls.append(point.tolist())
            return wrap(math.nan if point[0] > 0.5 else math.exp(point[0]) * math.sin(point[1]))

        evaluator, point = kind.of(func, [(0, 1)] * 2).objective.new_evaluator(), Point(2)
        evaluator.allowance, calls[:], point.x[:2] = 100, [], x
        use_differences(evaluator, central, 1e-6)
        evaluate_point(evaluator, point)
        return calls, (point.grad if kind is Minima else evaluator.residuals.jacobian[:, 0])[:2].tolist()

    calls, gradient = slopes(Minima, float)
    assert (calls, gradient) == slopes(Roots, np.atleast_1d)
    expected = math.exp(x[0]) * np.array([math.sin(x[1]), math.cos(x[1])])
    assert gradient == pytest.approx(expected, abs=1e-8 if central else 1e-5)
