"""The rows of a noisy function are those of the function without its noise."""

import math

import numpy as np
import pytest
from common import HIMMELBLAU_BOX, HIMMELBLAU_MINIMA, assert_rows, himmelblau
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import fastadapt
from fastadapt import Periodic, Status
from testbed import families


def noisy(func, deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: (exact := np.asarray(func(x))) + rng.normal(0, deviation, exact.shape)


def equations(x):
    return np.array([x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7])


def jacobian(x):
    return np.array([[2 * x[0], 1], [1, 2 * x[1]]])


def gradient(x):
    return 2 * equations(x) @ jacobian(x)


@pytest.mark.parametrize("given", [False, True], ids=["measured", "given"])
@pytest.mark.parametrize("has_jac", [False, True], ids=["differences", "jac"])
@pytest.mark.parametrize("call", [fastadapt.solve, fastadapt.least_squares, fastadapt.roots])
def test_every_kind_of_problem(call, has_jac, given, recwarn):
    func, jac = (himmelblau, gradient) if call is fastadapt.solve else (equations, jacobian)
    options = {"jac": jac if has_jac else None, "noise": 1e-3 if given else None}
    result = call(noisy(func, 1e-3), HIMMELBLAU_BOX, rng=0, **options)
    assert result.success
    assert result.isolated.all()
    assert result.noise == pytest.approx(1e-3, rel=0.8)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 0.02)
    assert not recwarn.list


def test_a_noisy_gradient_too():
    result = fastadapt.solve(noisy(himmelblau, 0.01), HIMMELBLAU_BOX, jac=noisy(gradient, 0.1), rng=0)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 0.05)


def test_a_wrong_gradient_is_still_noticed():
    with pytest.warns(RuntimeWarning, match="jac"):
        fastadapt.solve(
            noisy(himmelblau, 1e-3), HIMMELBLAU_BOX, jac=lambda x: gradient(x)[::-1], max_evals=500, rng=0
        )


LANDSCAPES = {  # the function, its box and noise, the minima, and how well they must be placed
    "dips that the noise explains": (
        lambda x: 0.01 * x @ x + 0.002 * math.sin(9 * x[0]), HIMMELBLAU_BOX, 0.003, [(0, 0)], 0.8,
    ),
    "a corner": (lambda x: x[0] + 0.5 * x[1], HIMMELBLAU_BOX, 0.01, [(-5, -5)], 0.05),
    "a bent valley": (rosen, [(-2, 2)] * 2, 1e-4, [(1, 1)], 0.1),
    "a kink": (lambda x: abs(x[0] - 1) + 2 * abs(x[1] + x[0]), HIMMELBLAU_BOX, 1e-4, [(1, -1)], 0.01),
    "ten variables": (lambda x: np.arange(1, 11) @ (x - 0.3) ** 2, [(-2, 2)] * 10, 1e-3, [[0.3] * 10], 0.1),
    "an angle": (
        lambda x: math.cos(2 * x[0]) + x[1] ** 2, [Periodic(-math.pi, math.pi), (-1, 1)], 0.01,
        [(-math.pi / 2, 0), (math.pi / 2, 0)], 0.15,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", LANDSCAPES)
def test_landscapes(name):
    func, bounds, deviation, minima, tolerance = LANDSCAPES[name]
    result = fastadapt.solve(noisy(func, deviation), bounds, rng=0)
    assert result.success
    assert_rows(result.xl, minima, tolerance)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_printed", [False, True], ids=["fresh", "printed"])
def test_a_long_shallow_valley_is_one_row(is_printed, seed):
    func = (lambda x: round(10 + rosen(x), 2)) if is_printed else noisy(rosen, 0.01)
    result = fastadapt.solve(func, [(-2, 2)] * 2, rng=seed)
    assert (result.success, len(result.xl)) == (True, 1)
    assert rosen(result.x) < 0.05


BENT_VALLEYS = {  # each has its only minimum at (1, 1)
    "smooth": (rosen, 0.1, ()),
    "kinked": (lambda x: 10 * abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2, 0.02, ()),
    "in a disc": (rosen, 0.05, NonlinearConstraint(lambda x: x @ x, -np.inf, 3.5)),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", BENT_VALLEYS)
def test_no_piece_of_a_bent_valley_passes_for_a_bowl(name, seed):
    func, deviation, constraints = BENT_VALLEYS[name]
    result = fastadapt.solve(noisy(func, deviation), [(-2, 2)] * 2, constraints=constraints, rng=seed)
    assert len(result.xl)
    assert max(map(func, result.xl)) < 10 * deviation


def squared_radius(x):
    return x @ x


LIMITED_VALLEYS = {  # each has one minimum
    "a floor that runs into a limit": (rosen, 0.01, (-np.inf, 1), (0, 33)),
    "a limit across a level floor": (rosen, 0.03, (-np.inf, 3), (17, 29)),
    "the top of a curved limit": (lambda x: x @ x + 0.3 * x[0], 0.01, (1, np.inf), (4, 9, 19, 36)),
}


@pytest.mark.parametrize("name", LIMITED_VALLEYS)
def test_a_constraint_makes_no_second_row_of_a_valley(name):
    func, deviation, limits, seeds = LIMITED_VALLEYS[name]
    circle = NonlinearConstraint(squared_radius, *limits)
    for seed in seeds:
        result = fastadapt.solve(noisy(func, deviation, seed), [(-2, 2)] * 2, constraints=circle, rng=seed)
        assert (result.success, len(result.xl)) == (True, 1)


def test_two_minima_in_one_bent_valley_stay_two():
    def func(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + 3 * (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]

    assert_rows(fastadapt.solve(noisy(func, 0.05), [(-2, 2)] * 2, rng=0).xl, [(-1, 1), (1, 1)], 0.4)


@pytest.mark.parametrize(("gap", "count"), [(0, 1), (0.006, 0), (0.01, 0)])
def test_repeated_calls_tell_a_tangent_from_a_near_miss(gap, count):
    for seed in range(3):
        func = noisy(lambda x: (x @ x - 1, x[1] - 1 - gap), 0.002)
        assert len(fastadapt.roots(func, [(-2, 2)] * 2, rng=seed).xl) == count


@pytest.mark.parametrize("func", [lambda x: 0.0, lambda x: (x[0] - x[1]) ** 2, lambda x: (x @ x - 4) ** 2])
def test_a_flat_set_is_one_row(func):
    result = fastadapt.solve(noisy(func, 1e-4), HIMMELBLAU_BOX, rng=0)
    assert result.isolated.tolist() == [False]
    assert func(result.x) < 1e-3


def test_a_miss_beyond_the_noise_is_no_root():
    result = fastadapt.roots(noisy(lambda x: (x @ x + 0.05, x[0] - x[1]), 1e-3), HIMMELBLAU_BOX, rng=0)
    assert (len(result.xl), result.status) == (0, Status.NO_MINIMUM)


def test_each_equation_has_its_own_noise():
    scales = np.float32([1e6, 1e-3])
    result = fastadapt.roots(lambda x: equations(x.astype(np.float32)) * scales, HIMMELBLAU_BOX, rng=0)
    assert_rows(result.xl, HIMMELBLAU_MINIMA, 1e-4)


@pytest.mark.parametrize("low", [-np.inf, 16], ids=["a disc", "a circle"])
@pytest.mark.parametrize("call", [fastadapt.solve, fastadapt.least_squares])
def test_under_a_constraint(call, low):
    angles = np.linspace(0, 2 * math.pi, 100_000, endpoint=False)
    rim = 4 * np.array([np.cos(angles), np.sin(angles)])
    values = himmelblau(rim)
    minima = rim.T[(values < np.roll(values, 1)) & (values < np.roll(values, -1))]
    if low < 0:  # (3, 2) lies inside, and takes the place of the point of the rim beside it
        minima = [(3, 2), *(x for x in minima if gradient(x) @ x < 0)]
    func = noisy(himmelblau if call is fastadapt.solve else equations, 1e-3)
    result = call(func, HIMMELBLAU_BOX, constraints=NonlinearConstraint(lambda x: x @ x, low, 16), rng=0)
    assert result.success
    assert_rows(result.xl, minima, 0.02)


def test_at_a_vertex():
    limits = LinearConstraint([[1, 2], [2, 1]], -np.inf, 3)
    result = fastadapt.solve(noisy(lambda x: -x.sum(), 1e-3), HIMMELBLAU_BOX, constraints=limits, rng=0)
    assert_rows(result.xl, [(1, 1)], 1e-6)
    assert result.active.all()


@pytest.mark.parametrize(
    ("family", "rows"), [(families.valley, 2), (families.ring, 1)], ids=["valley", "ring"]
)
def test_jumps_count_as_noise_though_most_descents_fall_little(family, rows):
    """Guesses beside stalled descents start on the floor of the valley."""
    for seed in range(8, 16):
        result, _ = families.run(
            family(np.random.default_rng([seed, *family.__name__.encode()])), "rough", seed
        )
        assert (len(result.xl), result.success, result.noise > 0) == (rows, True, True)


@pytest.mark.parametrize("seed", [0, 18, 49, 92])
def test_jumps_beside_a_kink_give_no_rows_of_their_own(seed):
    """A kink takes up a table's bisections, so the jumps that show roughness lie in different tables."""
    member = families.kinked(np.random.default_rng([seed, *b"kinked"]))
    exact, _ = families.run(member, "compiled", seed)
    rough, _ = families.run(member, "rough", seed)
    nearest = np.linalg.norm(rough.xl[:, None] - exact.xl, axis=2).argmin(axis=1)
    assert rough.noise > 0
    assert len(set(nearest)) == len(rough.xl)


def test_a_check_that_assumed_no_noise_is_repeated_if_its_round_meets_some():
    result, _ = families.run(families.ring(np.random.default_rng([56, *b"ring"])), "rough", 56)
    assert len(result.xl) == 1


def test_jumps_in_one_well_do_not_hide_a_shallow_smooth_one():
    def func(x):
        wells = 0.1 * ((x[0] ** 2 - 1) ** 2 + 0.3 * x[0]) + 0.3 * x[1] ** 2 + 5 * max(abs(x[0]) - 1.2, 0) ** 3
        return wells + 0.01 * max(-x[0], 0) * ((37 * x[0] + 23 * x[1]) % 1 - 0.5)

    for seed in range(8):
        result = fastadapt.solve(func, [(-3, 3)] * 2, rng=seed)
        assert_rows(result.xl, [(-1.04, 0), (0.96, 0)], 0.15)
