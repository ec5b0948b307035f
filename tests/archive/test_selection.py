"""Classes under a key, and windows."""

import math

import numpy as np
import pytest
from common import assert_rows, compiled, distances, ring

import fastadapt
from fastadapt import Periodic, Status
from testbed import objectives, real

ANGLE = Periodic(-math.pi, math.pi)
both_ways = pytest.mark.parametrize("prove", [False, None])


@pytest.mark.parametrize(("atoms", "count"), [(7, 4), (8, 8)])
def test_clusters(atoms, count):
    result = fastadapt.solve(real.cluster, real.cluster_box(atoms), key="value", rng=0)
    assert (len(result.xl), result.success, result.isolated.all(), result.on_boundary.any()) == (
        count,
        True,
        True,
        False,
    )
    assert all(map(real.is_shape, result.xl))
    assert result.hits.sum() == result.nlocal


def test_a_cluster_by_differences():
    result = fastadapt.solve(real.cluster, real.cluster_box(7), key="value", jac="fd", rng=0)
    assert (result.funl, result.success) == (
        pytest.approx([-16.505384, -15.935043, -15.593211, -15.533060]),
        True,
    )


def test_a_key_function_sees_through_a_symmetry():
    result = fastadapt.solve(real.cluster, real.cluster_box(6), key=distances, rng=0)
    assert (len(result.xl), result.isolated.all()) == (2, True)


def test_a_flat_set_along_which_the_key_changes_is_no_symmetry():
    result = fastadapt.solve(compiled(ring), [ANGLE] * 3, key=lambda x: math.sin(x[0]), rng=0)
    assert (result.isolated.tolist(), result.success) == ([False], True)


TIMES = np.linspace(0, 6, 30)
DECAYS = 2 * np.exp(-0.4 * TIMES) + np.exp(-2.5 * TIMES) + 0.003 * np.sin(np.arange(30.0) ** 2)


def decays(x):
    return np.sum((x[0] * np.exp(-x[1] * TIMES) + x[2] * np.exp(-x[3] * TIMES) - DECAYS) ** 2)


def test_two_decays_give_each_fit_once(solve):
    box = [(0.5, 3), (0.1, 5)] * 2
    twice, once = solve(decays, box), solve(decays, box, key=lambda x: np.sort(x[1::2]))
    assert twice.funl[1] == pytest.approx(twice.funl[0])
    assert once.funl == pytest.approx(twice.funl[np.r_[True, np.diff(twice.funl) > 1e-9]])


@both_ways
def test_a_key_tells_apart_what_the_value_does_not(prove):
    call = {
        "func": compiled(lambda x: np.sum(np.cos(x))),
        "bounds": [(0, 12.4)] * 2,
        "rng": 0,
        "prove": prove,
        "within": 1,
    }
    counts = [len(fastadapt.solve(**call, key=key).xl) for key in (None, np.sort, "value")]
    assert counts == [4, 3, 1]
    assert fastadapt.solve(**call, key="value").proven == (prove is None)


def test_a_class_is_shown_by_a_member_inside():
    result = fastadapt.solve(lambda x: -math.cos(x[0]), [(0, 7)], key="value", x0=[[0.1]], rng=0)
    assert (result.xl.ravel(), result.on_boundary.any()) == (pytest.approx([2 * math.pi]), False)


def test_a_key_that_fails_loses_nothing():
    with pytest.raises(TypeError, match="key must return") as raised:
        fastadapt.solve(ring, [ANGLE] * 3, key=lambda x: "text", rng=0)
    assert raised.value.partial_result.status is Status.ERROR


def rastrigin(x):
    return np.sum(x**2 - 10 * np.cos(2 * np.pi * x))


@pytest.mark.parametrize(
    "options", [{}, {"prove": False}, {"prove": False, "jac": "fd"}, {"func": rastrigin, "prove": True}]
)
def test_a_window(options):
    result = fastadapt.solve(
        **{"func": compiled(rastrigin), "bounds": [(-5.12, 5.12)] * 10, "within": 1.5, "rng": 1} | options
    )
    assert_rows(result.xl, [np.zeros(10), *(0.99495864 * np.r_[np.eye(10), -np.eye(10)])])
    assert result.success


def test_the_global_minima_of_shubert_s_product():
    call = {"func": objectives.shubert_product, "bounds": [(-10, 10)] * 3, "within": 1e-3, "rng": 0}
    sampled, proved = (
        fastadapt.solve(**call, jac="fd", max_evals=400_000, prove=False),
        fastadapt.solve(**call, prove=True),
    )
    assert_rows(sampled.xl, proved.xl)
    assert (len(proved.xl), proved.proven) == (81, True)


def test_max_minima_counts_the_window():
    result = fastadapt.solve(
        compiled(rastrigin), [(-5.12, 5.12)] * 4, within=1.5, max_minima=40, rng=0, prove=False
    )
    assert (len(result.xl), result.success) == (9, True)
