"""A derivative that disagrees with the values gives way to differences, and moves no row."""

import numpy as np
import pytest
from common import assert_identical, assert_rows, compiled
from scipy.optimize import NonlinearConstraint, approx_fprime

import fastadapt

BOX = [(-2, 2)] * 2
MINIMA = [(x, 0.5) for x in np.sort(np.roots([4, 0, -4, 0.3]))[::2]]


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + (x[1] - 0.5) ** 2


def slopes(x, error=0.0, width=1e3):
    """The error fades over this width about the higher minimum."""
    spoilt = error * np.exp(-((x[0] - 0.96) ** 2 + (x[1] - 0.5) ** 2) / width**2)
    return np.array([4 * x[0] * (x[0] ** 2 - 1) + 0.3 + spoilt, 2 * (x[1] - 0.5)])


def posed(form, *errors):
    if form == "pair":
        return {"func": lambda x: (wells(x), slopes(x, *errors)), "jac": True}
    if form == "compiled":
        value, gradient = compiled(wells), compiled(slopes)
        return {"func": compiled(lambda x, *_: value(x)), "jac": gradient, "args": errors}
    return {"func": wells, "jac": lambda x: slopes(x, *errors), "vectorized": form == "batches"}


@pytest.mark.parametrize("form", ["plain", "pair", "compiled", "batches"])
@pytest.mark.parametrize("errors", [(-0.3, 1e3), (2e-4, 1e3), (0.1, 0.05)], ids=["gross", "slight", "local"])
def test_the_rows_are_those_of_the_function(form, errors):
    with pytest.warns(RuntimeWarning, match="differences are used"):
        result = fastadapt.solve(**posed(form, *errors), bounds=BOX, rng=0, prove=False)
    assert_rows(result.xl, MINIMA, 1e-6)
    assert (result.success, result.gradient, "jac disagrees" in result.message) == (True, "fd", True)


RIGHT = {
    "exact": (wells, slopes),
    "by the user's own differences": (wells, lambda x: approx_fprime(x, wells)),
    "beside a large term that cancels": (lambda x: (wells(x) + 1e5) - 1e5, slopes),
    "at a kink": (lambda x: np.abs(x - 0.3).sum(), lambda x: np.sign(x - 0.3)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RIGHT)
def test_a_right_one_is_kept(name):
    func, jac = RIGHT[name]
    assert {fastadapt.solve(func, BOX, jac=jac, rng=seed).gradient for seed in range(5)} == {"user"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_ripples_as_short_as_the_step_do_not_convict_a_right_one(seed):
    def func(x):
        return x @ x + np.sin(2e4 * x).sum() / 100

    def jac(x):
        return 2 * x + 200 * np.cos(2e4 * x)

    assert fastadapt.solve(func, [(-2, 2)] * 40, jac=jac, rng=seed, max_evals=500).gradient == "user"


def test_a_small_budget_finds_the_wrong_one_of_many_compiled_components():
    factors = np.where(np.arange(30) == 17, 2.2, 2.0)
    func, jac = compiled(lambda x: np.sum(x * x)), compiled(lambda x: factors * x)
    with pytest.warns(
        RuntimeWarning, match="component 17 of the gradient disagrees with the values of func:"
    ):
        assert fastadapt.solve(func, [(-2, 2)] * 30, jac=jac, rng=0, max_evals=200).gradient == "fd"


def test_a_slightly_wrong_jacobian_moves_no_fit():
    times = np.linspace(0, 3, 20)
    data = 2 * np.exp(-times) + 0.2 * np.cos(9 * times)

    def residuals(p):
        return p[0] * np.exp(-p[1] * times) - data

    def jacobian(p):
        return (
            np.exp(-p[1] * times)[:, None]
            * np.c_[1 + 0 * times, -p[0] * times * (1 + 3e-4 * np.cos(9 * times))]
        )

    with pytest.warns(RuntimeWarning, match="differences are used"):
        fit = fastadapt.least_squares(residuals, [(0, 5)] * 2, jac=jacobian, rng=0)
    plain = fastadapt.least_squares(residuals, [(0, 5)] * 2, rng=0)
    assert_rows(fit.xl, plain.xl, 1e-6)
    assert fit.stderr == pytest.approx(plain.stderr, rel=1e-5)


def test_only_the_constraint_that_is_wrong_loses_its_jac():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x + [0, 3e-4])
    with pytest.warns(RuntimeWarning, match=r"constraints\[0\]"):
        result = fastadapt.solve(lambda x: x[0], BOX, jac=lambda x: [1, 0], constraints=circle, rng=0)
    assert_rows(result.xl, [(-1, 0)], 1e-6)
    assert (result.gradient, "constraints[0]" in result.message) == ("user", True)


@pytest.mark.filterwarnings("ignore:jac")
def test_a_checkpoint_goes_on_with_differences(tmp_path):
    call = posed("plain", 0.1, 0.05) | {"bounds": BOX, "rng": 0}

    def stop_after_the_switch(so_far):
        if so_far.gradient == "fd":
            raise StopIteration

    first = fastadapt.solve(**call, checkpoint=tmp_path / "run.npz", callback=stop_after_the_switch)
    assert first.status is fastadapt.Status.CALLBACK
    assert_identical(fastadapt.solve(**call, checkpoint=tmp_path / "run.npz"), fastadapt.solve(**call))
