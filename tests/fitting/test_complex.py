"""Complex residuals and equations, beside the same with their parts written out."""

import numpy as np
import pytest
import scipy.optimize
from common import assert_rows, compiled
from decays import WAYS
from scipy.optimize import NonlinearConstraint

from fastadapt import Log, curve_fit, least_squares, roots

OMEGA = np.geomspace(1, 1e5, 30)
BOUNDS = {"series": Log(1, 1e3), "transfer": Log(10, 1e4), "capacity": Log(1e-7, 1e-3)}
FIFTHS = [(np.cos(angle), np.sin(angle)) for angle in 0.4 * np.pi * np.arange(5)]


def randles(omega, series, transfer, capacity):
    return series + transfer / (1 + 1j * omega * transfer * capacity)


def slopes(omega, series, transfer, capacity):
    share = 1 / (1 + 1j * omega * transfer * capacity) ** 2
    return np.column_stack((1 + 0 * share, share, -1j * omega * transfer**2 * share))


SPECTRUM = randles(OMEGA, 20, 250, 2e-5) + np.random.default_rng(0).normal(0, 2, 60).view(complex)


def assert_as_parts(result, sigma=None, kept=slice(None), **options):
    def parts(omega, *x):
        return randles(omega, *x).view(float)

    omega, data = OMEGA[kept], SPECTRUM[kept].copy().view(float)
    options |= {
        "method": "trf",
        "x_scale": result.x,
        "jac": lambda w, *x: slopes(w, *x).T.copy().view(float).T,
    }
    popt, pcov = scipy.optimize.curve_fit(parts, omega, data, result.x, sigma, xtol=1e-14, **options)
    np.testing.assert_allclose(result.x, popt, 1e-5)
    np.testing.assert_allclose(result.cov[0], pcov, 1e-3)


@WAYS
@pytest.mark.parametrize("has_jac", [False, True])
def test_an_impedance_spectrum(wrap, has_jac):
    options = {"jac": wrap(slopes) if has_jac else None, "rng": 0, "max_evals": 5000}
    result = curve_fit(wrap(randles), OMEGA, SPECTRUM, BOUNDS, sigma=np.abs(SPECTRUM), **options)
    assert_as_parts(result, np.abs(SPECTRUM).repeat(2))
    assert result.gradient == ("user" if has_jac else "ad" if wrap is compiled else "fd")
    assert "disagrees" not in result.message


@WAYS
def test_each_part_may_have_its_own_sigma_and_its_own_loss(wrap):
    options = {"loss": "huber", "f_scale": 0.7}
    result = curve_fit(wrap(randles), OMEGA, SPECTRUM, BOUNDS, sigma=1 + 3j, rng=0, max_evals=5000, **options)
    assert_as_parts(result, np.tile([1.0, 3.0], 30), **options)


@WAYS
def test_a_covariance_matrix_serves_both_parts(wrap):
    matrix = 0.5 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    result = curve_fit(wrap(randles), OMEGA, SPECTRUM, BOUNDS, sigma=matrix, rng=0, max_evals=5000)
    assert_as_parts(result, np.kron(matrix, np.eye(2)))


def test_in_batches_and_with_a_mask():
    assert_as_parts(curve_fit(randles, OMEGA, SPECTRUM, BOUNDS, vectorized=True, rng=0))
    masked = np.ma.array(SPECTRUM, mask=OMEGA > 1e4)
    for jac in (None, lambda x: slopes(OMEGA, *x)):
        result = least_squares(lambda x: randles(OMEGA, *x) - masked, BOUNDS, jac=jac, rng=0)
        assert_as_parts(result, kept=OMEGA <= 1e4)


@WAYS
@pytest.mark.parametrize(
    "equation",
    [
        lambda x: (x[0] + 1j * x[1]) ** 5 - 1,
        lambda x: (complex(x[0], x[1]) ** 5 - 1,),
        lambda x: np.array([complex(x[0], x[1])]) ** 5 - 1,
    ],
    ids=["number", "tuple", "array"],
)
def test_a_complex_equation_is_two(wrap, equation):
    result = roots(wrap(equation), [(-2, 2)] * 2, rng=0)
    assert_rows(result.xl, FIFTHS, 1e-9)
    assert result.proven == (wrap is compiled)


@WAYS
def test_real_and_complex_equations_together(wrap):
    result = roots(wrap(lambda x: (complex(x[0], x[1]) ** 2 + x[2], x[2] - 4)), [(-5, 5)] * 3, rng=0)
    assert_rows(result.xl, [(0, 2, 4), (0, -2, 4)], 1e-9)


def test_numbers_that_turn_complex_by_accident_are_refused():
    with pytest.raises(TypeError, match="real numbers at one x and complex ones at another"):
        roots(lambda x: [float(x[0]) ** 0.5 - 1], [(-1, 4)], rng=0)
    with pytest.raises(TypeError, match="must return real numbers"):
        roots(np.sin, [(-1, 4)], constraints=NonlinearConstraint(lambda x: x * 1j, 0, 1))
