"""Standard errors where something holds a parameter, where nothing does, and what they cost."""

import numpy as np
import pytest
import scipy.optimize
from common import assert_identical, compiled
from decays import BOUNDS, DATA, TIMES, WAYS, decay, slopes
from scipy.optimize import LinearConstraint, NonlinearConstraint

import fastadapt
from fastadapt import Periodic, curve_fit, least_squares


def covariance(model, guess):
    """Of a model in fewer parameters."""
    return scipy.optimize.curve_fit(model, TIMES, DATA, guess, method="trf", jac="3-point", xtol=1e-14)[1]


@WAYS
@pytest.mark.parametrize(("ends", "mark"), [((0.3, 0.3), "fixed"), ((-1, 0.3), "bound")])
def test_a_parameter_that_is_held_has_no_error(wrap, ends, mark):
    result = curve_fit(wrap(decay), TIMES, DATA, BOUNDS | {"floor": ends}, rng=0)
    expected = np.zeros((3, 3))
    expected[:2, :2] = covariance(lambda t, a, b: decay(t, a, b, 0.3), result.x[:2])
    np.testing.assert_allclose(result.cov[0], expected, 1e-5)
    assert f"0.3 ({mark})" in repr(result) and "38 degrees of freedom" in " ".join(repr(result).split())


@WAYS
@pytest.mark.parametrize("low", [2.6, -np.inf], ids=["equality", "inequality"])
def test_a_linear_constraint(wrap, low):
    result = curve_fit(
        wrap(decay), TIMES, DATA, BOUNDS, constraints=LinearConstraint([1, 0, 1], low, 2.6), rng=0
    )
    spread = np.array([[1, 0], [0, 1], [-1, 0]])
    reduced = covariance(lambda t, a, b: decay(t, a, b, 2.6 - a), result.x[:2])
    np.testing.assert_allclose(result.cov[0], spread @ reduced @ spread.T, 1e-4)


@WAYS
def test_a_curved_constraint_and_one_that_is_not_active(wrap):
    limits = [NonlinearConstraint(wrap(lambda x: x[0] * x[1]), 0, 2), LinearConstraint([0, 0, 1], -2, 2)]
    result = curve_fit(wrap(decay), TIMES, DATA, BOUNDS, constraints=limits, rng=0, max_evals=20_000)
    height, _, floor = result.x
    spread = np.array([[1, 0], [-2 / height**2, 0], [0, 1]])
    reduced = covariance(lambda t, a, c: decay(t, a, 2 / a, c), [height, floor])
    np.testing.assert_allclose(result.cov[0], spread @ reduced @ spread.T, 1e-4)


def test_a_model_that_is_undefined_beyond_its_constraint():
    def guarded(t, height, rate, floor):
        return decay(t, height, rate, floor) + (np.nan if height + floor > 2.6 + 1e-9 else 0.0)

    limit = LinearConstraint([1, 0, 1], -np.inf, 2.6)
    one, other = (curve_fit(f, TIMES, DATA, BOUNDS, constraints=limit, rng=0) for f in (guarded, decay))
    np.testing.assert_allclose(one.cov[0], other.cov[0], 1e-3)


@WAYS
@pytest.mark.parametrize("seed", range(3))
def test_two_factors_of_one_product_are_free_and_the_rest_keep_their_errors(wrap, seed):
    model = wrap(lambda t, gain, height, rate, floor: gain * height * np.exp(-rate * t) + floor)
    result = curve_fit(model, TIMES, DATA, {"gain": (0.5, 2)} | BOUNDS, rng=seed, max_evals=20_000)
    assert np.isinf(result.stderr[0, :2]).all() and not np.isnan(result.cov).any()
    np.testing.assert_allclose(result.cov[0, 2:, 2:], covariance(decay, [2.5, 1.3, 0.5])[1:, 1:], 1e-3)
    assert "The data do not fix gain and height in row" in repr(result)


@WAYS
def test_a_bound_that_a_flat_set_only_reaches_holds_nothing(wrap):
    model = wrap(lambda t, height, rate, floor, unused: height * np.exp(-rate * t) + floor)
    start = [2.5, 1.3, 0.5, 1.0]
    result = curve_fit(model, TIMES, DATA, BOUNDS | {"unused": (0, 1)}, x0=start, rng=0, max_evals=20_000)
    assert result.stderr[0, 3] == np.inf and np.isfinite(result.stderr[0, :3]).all()


@WAYS
def test_a_peak_without_height_has_no_place(wrap):
    model = wrap(lambda t, floor, height, place: floor + height * np.exp(-((t - place) ** 2) / 20))
    dip = 1 - 0.3 * np.exp(-((TIMES - 2) ** 2) / 20) - 0.01 * np.cos(40 * TIMES)
    result = curve_fit(model, TIMES, dip, [(0, 2), (0, 1), (1.8, 2.2)], rng=0, max_evals=20_000)
    np.testing.assert_allclose(result.stderr[0], [dip.std(ddof=1) / np.sqrt(len(dip)), 0, np.inf], 1e-6)


def test_without_a_degree_of_freedom_only_an_absolute_sigma_gives_errors():
    line, box = (lambda t, a, b: a + b * t), {"a": (-9, 9), "b": (-9, 9)}
    result = curve_fit(line, [0, 2], [1, 5], box, rng=0)
    assert np.isinf(result.cov).all() and "no degree of freedom" in repr(result)
    result = curve_fit(line, [0, 2], [1, 5], box, sigma=0.5, absolute_sigma=True, rng=0)
    np.testing.assert_allclose(result.stderr[0], [0.5, 0.5 / np.sqrt(2)])
    assert np.isinf(curve_fit(line, [2], [1], box, sigma=0.5, absolute_sigma=True, rng=0).stderr).all()


@WAYS
def test_a_phase_on_its_seam_is_on_no_bound(wrap):
    model, wave = wrap(lambda t, phase: np.sin(3 * t + phase)), np.sin(3 * TIMES)
    result = curve_fit(model, TIMES, wave, [Periodic(0, 2 * np.pi)], sigma=0.1, absolute_sigma=True, rng=0)
    assert result.stderr[0, 0] == pytest.approx(0.1 / np.linalg.norm(np.cos(3 * TIMES)))


@WAYS
@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1e150])
def test_the_scale_of_the_residuals_does_not_matter(wrap, unit):
    residuals = wrap(lambda x, t, y, unit: unit * (x[0] * np.exp(-x[1] * t) + x[2] - y))
    result = least_squares(residuals, BOUNDS, args=(TIMES, DATA, unit), rng=0, max_evals=3000)
    np.testing.assert_allclose(result.cov[0], covariance(decay, result.x), 1e-5)


def test_a_narrow_line_far_from_zero_in_a_wide_box():
    def line(t, height, place, width):
        return height / (1 + ((t - place) / width) ** 2)

    t = 1e6 + np.linspace(-1, 1, 60)
    y = line(t, 1, 1e6, 0.2) + np.random.default_rng(0).normal(0, 0.02, 60)
    box = [(0, 1e3), (1e6 - 300, 1e6 + 300), (0.01, 1e3)]
    plain, traced = (
        curve_fit(f, t, y, box, x0=[1, 1e6, 0.2], rng=0, max_evals=40_000) for f in (line, compiled(line))
    )
    np.testing.assert_allclose(plain.stderr[0], traced.stderr[0], 1e-4)


@pytest.mark.parametrize("kind", ["single precision", "random"])
def test_a_noisy_model(kind):
    rng = np.random.default_rng(0)

    def noisy(t, *x):
        exact = decay(t, *x)
        return exact + rng.normal(0, 1e-5, len(t)) if kind == "random" else exact.astype(np.float32)

    result = curve_fit(noisy, TIMES, DATA, list(BOUNDS.values()), rng=0)
    np.testing.assert_allclose(result.cov[0], covariance(decay, result.x), 0.03)


@pytest.mark.parametrize("jac", [None, slopes])
def test_a_budget_covers_the_errors_of_the_rows_that_it_finds(jac):
    with_rows = 0
    for budget in range(60, 400, 7):
        calls = []
        result = curve_fit(
            lambda t, a, b, c: calls.append(1) or decay(t, a, b, c),  # noqa: B023
            *(TIMES, DATA, list(BOUNDS.values())),
            jac=jac,
            rng=budget,
            max_evals=budget,
        )
        assert budget - 15 <= result.nfev == len(calls) <= budget
        assert result.stderr.shape == result.xl.shape and not np.isnan(result.stderr).any()
        with_rows += len(result.xl) > 0
    assert with_rows > 20


def test_a_compiled_model_without_a_tape_keeps_to_its_budget():
    for budget in (500, 2000):
        result = curve_fit(compiled(decay), TIMES, DATA, BOUNDS, jac="fd", rng=0, max_evals=budget)
        assert result.nfev <= budget
        np.testing.assert_allclose(result.cov[0], covariance(decay, result.x), 1e-5)


def test_a_run_that_is_interrupted_anywhere_resumes_as_it_would_have_gone(tmp_path):
    whole = curve_fit(decay, TIMES, DATA, BOUNDS, rng=0, max_evals=1500)
    for last in (whole.found_at[0] + 5, 1400):
        calls, options = [], {"rng": 0, "max_evals": 1500, "checkpoint": tmp_path / f"{last}.npz"}

        def fragile(t, height, rate, floor):
            calls.append(1)  # noqa: B023
            if len(calls) == last:  # noqa: B023
                raise KeyboardInterrupt
            return decay(t, height, rate, floor)

        with pytest.raises(KeyboardInterrupt) as caught:
            curve_fit(fragile, TIMES, DATA, BOUNDS, **options)
        partial = caught.value.partial_result
        assert len(calls) == last and np.isnan(partial.stderr[0]).all() == (last < 1400)
        assert ("No errors for row 0" in repr(partial)) == np.isnan(partial.stderr).any()
        assert_identical(curve_fit(decay, TIMES, DATA, BOUNDS, **options), whole)


def test_a_checkpoint_refuses_other_data_weights_or_loss(tmp_path):
    options = {"rng": 0, "max_evals": 300, "checkpoint": tmp_path / "run.npz", "sigma": np.ones(40)}
    curve_fit(decay, TIMES, DATA, BOUNDS, **options)
    for data, change in ((DATA + 1e-3, {}), (DATA, {"sigma": 1 + TIMES}), (DATA, {"loss": "huber"})):
        with pytest.raises(ValueError, match=r"was made with other (data|options: loss)"):
            curve_fit(decay, TIMES, data, BOUNDS, **options | change)


def test_other_kinds_have_no_errors():
    result = fastadapt.solve(lambda x: x[0] ** 2, [(-1, 1)], max_evals=100)
    assert result.cov is None and result.stderr is None


@WAYS
@pytest.mark.parametrize("change", [{"height": (0, 1e8)}, {"height": (0, 1e12)}, {"rate": (0, 1e6)}])
def test_a_fit_near_the_end_of_a_vast_range_is_on_no_bound(wrap, change):
    result = curve_fit(wrap(decay), TIMES, DATA, BOUNDS | change, x0=[2, 1, 0], rng=0, max_evals=30_000)
    np.testing.assert_allclose(result.cov[0], covariance(decay, result.x), 1e-3)
    is_lost = wrap is not compiled or "height" in change
    assert not result.on_boundary[0] and ("more than the search resolves" in result.message) == is_lost


def test_a_true_zero_casts_no_doubt_on_its_range():
    for data in (decay(TIMES, 2.5, 1.3, 0.0), DATA - curve_fit(decay, TIMES, DATA, BOUNDS, rng=0).x[2]):
        result = curve_fit(decay, TIMES, data, BOUNDS, rng=0)
        assert abs(result.x[2]) < 1e-7 and "resolves" not in result.message


def test_a_constraint_that_is_near_but_slack_holds_nothing():
    line, box = compiled(lambda t, a, b: a + b * t * 1e12), {"a": (-9, 9), "b": (-1e-4, 1e-4)}
    free = curve_fit(line, TIMES, -DATA, box, rng=0)
    limited = curve_fit(
        line, TIMES, -DATA, box, constraints=LinearConstraint([0, 1], 0), rng=0, max_evals=50_000
    )
    assert limited.active[0, 0] and limited.stderr[0] == pytest.approx(free.stderr[0], 0.01)


def test_a_wrong_jac_gives_no_errors():
    with pytest.warns(RuntimeWarning, match="disagrees"):
        result = curve_fit(decay, TIMES, DATA, BOUNDS, jac=lambda *a: slopes(*a) * [1, 2, 1], rng=0)
    np.testing.assert_allclose(result.cov[0], covariance(decay, result.x), 1e-4)
