"""`roots` and `least_squares`."""

import functools
import math

import numpy as np
import pytest
from common import assert_identical, assert_rows, compiled
from scipy import optimize

import fastadapt
from fastadapt import Log, Periodic, Status, least_squares, roots
from fastadapt._cli.main import main
from testbed import real, systems

SYSTEMS = {problem.name: problem for problem in systems.SYSTEMS}
SQUARE = [(-2, 2)] * 2


@pytest.mark.parametrize(
    "options", [{}, {"prove": False}, {"prove": False, "jac": "fd", "max_unexplored": 1e-3}], ids=str
)
@pytest.mark.parametrize("name", SYSTEMS)
def test_counts(name, options):
    problem = SYSTEMS[name]
    result = roots(problem, rng=1, **options)
    assert (len(result.xl), result.isolated.all(), result.success) == (
        problem.n_minima,
        True,
        problem.n_minima > 0,
    )
    if len(problem.bounds) == 2:
        assert result.proven == (not options)
        for x in result.xl[:100]:
            assert optimize.root(problem.func, x, problem.args).x == pytest.approx(x, abs=1e-7)


@pytest.mark.parametrize(
    "name", ["himmelblau", "valley, scaled", "waves", "katsura7", "near miss", "triple", "poles"]
)
def test_plain_python(name):
    problem = SYSTEMS[name]
    assert len(roots(problem.func.py_func, problem.bounds, args=problem.args, rng=0).xl) == problem.n_minima


HARD = {
    "poles": (lambda x: np.tan(x) - x, [(1, 12)], [4.493409, 7.725252, 10.904122]),
    "triple, expanded": (lambda x: x**3 - 0.9 * x**2 + 0.27 * x - 0.027, [(0, 1)], [0.3]),
    "tangent": (lambda x: (x[0] ** 2 + x[1] ** 2 - 1, x[1] - 1), SQUARE, [0, 1]),
    "on bounds": (lambda x: (x[0] * (x[0] - 1), x[1] - x[0] / 2), [(0, 1)] * 2, [(0, 0), (1, 0.5)]),
    "more equations": (lambda x: (x[0] ** 2 - 0.25, math.sin(2 * math.pi * x[0])), [(-1, 1)], [-0.5, 0.5]),
    "on the seam": (lambda x: np.sin(x), [Periodic(0, 2 * math.pi)], [0, math.pi]),
    "on a log scale": (lambda x: np.log(x) + 9, [Log(1e-9, 1e9)], [math.exp(-9)]),
    "a fixed variable": (lambda x: np.array([x[0] ** 2 - x[1]]), [(0, 3), (4, 4)], [2, 4]),
}


@pytest.mark.parametrize("kind", HARD)
def test_each_root_once(solve, kind):
    func, bounds, expected = HARD[kind]
    result = solve(func, bounds, call=roots)
    assert_rows(result.xl, expected)
    assert result.isolated.all()


def test_a_curve_of_roots(solve):
    result = solve(lambda x: np.sum(x**2) - 1, SQUARE, call=roots)
    assert (result.isolated.tolist(), np.hypot(*result.x)) == ([False], pytest.approx(1, abs=1e-14))


def test_no_root(solve):
    result = solve(lambda x: np.sign(x - 0.3) + x / 9, [(0, 1)], call=roots)
    assert (result.status, "No root" in result.message, result.proven) == (Status.NO_MINIMUM, True, False)


def test_a_proof_that_there_is_none():
    result = roots(SYSTEMS["near miss"], rng=0)
    assert (result.proven, "holds no root" in repr(result)) == (True, True)


def test_katsura_is_proved():
    result = roots(SYSTEMS["katsura7"], prove=True, rng=0)
    assert (len(result.xl), result.certified.sum(), result.proven) == (32, 32, True)


def circles(x):
    return np.array([x[0] ** 2 + x[1] ** 2 - 2, x[0] ** 2 - x[1]])


def circles_jacobian(x):
    return np.array([[2 * x[0], 2 * x[1]], [2 * x[0], -1.0]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("call", [roots, least_squares])
@pytest.mark.parametrize("wrap", [compiled, lambda func: func], ids=["numba", "python"])
def test_a_jacobian_of_the_user_s(call, wrap):
    func, jac = wrap(circles), wrap(circles_jacobian)
    for form in ({"func": func, "jac": jac}, {"func": wrap(lambda x: (func(x), jac(x))), "jac": True}):
        result = call(bounds=[(-2, 2), (0, 2)], rng=0, **form)
        assert_rows(result.xl, [(-1, 1), (1, 1)], 1e-8)
        assert result.gradient == "user"


def test_mistakes():
    with pytest.raises(ValueError, match="a row for each"):
        roots(circles, SQUARE, jac=lambda x: np.eye(3))
    with pytest.raises(ValueError, match="one length"):
        roots(lambda x: np.ones(2 + int(x[0] > 1)), SQUARE)
    with pytest.raises(TypeError, match="vector of numbers"):
        least_squares(lambda x: None, SQUARE)
    with pytest.raises(ValueError, match="within"):
        roots(circles, SQUARE, within=1)
    with pytest.raises(TypeError, match="max_evals"):
        roots(circles, SQUARE, max_eval=5)


@pytest.mark.parametrize("jac", [None, "fd"])
@pytest.mark.parametrize("problem", systems.FITS, ids=lambda problem: problem.name)
def test_no_fit_can_be_bettered_nearby(problem, jac):
    result, (low, high) = least_squares(problem, jac=jac, rng=0), problem.bounds.T
    for x, value in zip(result.xl, result.funl, strict=True):
        near = np.maximum(low, x - 1e-3 * (high - low)), np.minimum(high, x + 1e-3 * (high - low))
        other = optimize.least_squares(
            problem.func, x, bounds=near, args=problem.args, ftol=1e-15, xtol=1e-15, gtol=1e-15
        )
        assert 2 * other.cost == pytest.approx(value, rel=1e-7)
    squared = fastadapt.solve(
        lambda x: np.sum(problem.func.py_func(x, *problem.args) ** 2), problem.bounds, jac="ad", rng=0
    )
    assert result.fun == pytest.approx(squared.fun)


def test_large_residuals(solve):
    """Brown and Dennis's function, on which Gauss and Newton's method crawls."""

    def func(x):
        t = np.arange(1, 21) / 5
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    assert solve(func, [(-25, 25)] * 4, call=least_squares).funl == pytest.approx([85822.2016])


def test_a_maximum_of_the_sum_of_squares_is_no_fit():
    assert_rows(
        least_squares(compiled(lambda x: (x[0], x[0] ** 2 - 2)), [(-2, 2)], x0=0, rng=0).xl,
        [-(1.5**0.5), 1.5**0.5],
    )


def test_a_condition_number_of_1e10():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    matrix = np.geomspace(1, 1e10, 3)[:, None] * turn
    result = least_squares(
        compiled(lambda x, a: a @ (x - 0.3)), [(-1, 1)] * 3, args=(matrix,), rng=0, prove=False
    )
    assert_rows(result.xl, [0.3] * 3)
    assert result.isolated.all()


def test_lost_rank_is_a_flat_set(solve):
    result = solve(lambda x: (x[0] * x[1] - 1, x[0] * x[1] - 2), [(0.5, 3)] * 2, call=least_squares)
    assert (result.isolated.tolist(), result.fun) == ([False], pytest.approx(0.5))


def looped(x, t, y):
    residuals = np.empty(len(t))
    for i in range(len(t)):
        residuals[i] = x[0] * math.exp(-x[1] * t[i]) * math.sin(x[2] * t[i] + x[3]) - y[i]
    return residuals


@pytest.mark.parametrize(
    ("func", "jac", "count"),
    [(real.fit_residuals, None, 1_000_000), (real.fit_residuals, "fd", 20_000), (looped, None, 5000)],
)
def test_many_residuals(func, jac, count):
    call = {"args": real.fit_data(count), "x0": [1.5, 0.2, 2.3, 0.1]}
    result = least_squares(compiled(func), real.FIT_BOX, jac=jac, max_evals=150, rng=0, **call)
    assert result.x == pytest.approx(
        optimize.least_squares(real.fit_residuals, **call, ftol=1e-14).x, abs=1e-6
    )
    assert result.gradient == (jac or "ad")


@pytest.mark.parametrize(("by_solve_ivp", "max_evals"), [(False, 25_000), (True, 1500)])
def test_an_oscillator_through_an_integrator(by_solve_ivp, max_evals):
    result = least_squares(
        systems.oscillator, systems.OSCILLATOR_BOX, args=(by_solve_ivp,), rng=0, max_evals=max_evals
    )
    assert_rows(result.xl, [0.6, 4.0], 0.02)
    assert (result.success, result.n_unconverged) == (not by_solve_ivp, 0)


@pytest.mark.parametrize("method", ["fastadapt", "adapt", "minfinder"])
@pytest.mark.parametrize("call", [roots, least_squares])
def test_threads_and_checkpoints(tmp_path, call, method):
    run = functools.partial(call, SYSTEMS["waves"], method=method, rng=0, jac="fd", max_evals=30_000)

    def interrupt(so_far):
        if so_far.nit > 80:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(callback=interrupt, checkpoint=tmp_path / "run.npz")
    assert_identical(run(workers=2, checkpoint=tmp_path / "run.npz"), run())
    with pytest.raises(ValueError, match="seeks"):
        (roots if call is least_squares else least_squares)(SYSTEMS["waves"], checkpoint=tmp_path / "run.npz")


def test_a_key_merges_roots():
    assert len(roots(compiled(circles), SQUARE, key=np.abs, rng=0).xl) == 1


def test_they_speak_of_roots_and_fits(tmp_path, capsys):
    (tmp_path / "system.py").write_text("def f(x):\n    return x[0] ** 2 - 1, x[1]\n")
    for command, noun in (("roots", "2 roots"), ("least-squares", "2 fits")):
        assert (
            main(
                [
                    command,
                    f"{tmp_path}/system.py:f",
                    "--bounds",
                    "-2:2",
                    "--dim",
                    "2",
                    "--plot",
                    f"{tmp_path}/p.png",
                ]
            )
            == 0
        )
        assert capsys.readouterr().out.startswith(noun)
    assert roots(circles, SQUARE, rng=0).plot("basins").get_title() == "The basins of 2 roots"
