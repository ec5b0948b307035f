"""The summary of a fit, its picture, its table and its files."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from common import assert_identical, compiled
from decays import BOUNDS, DATA, TIMES, decay

import fastadapt
from fastadapt import curve_fit, least_squares
from fastadapt._cli.main import main
from fastadapt._results.fit_table import with_error
from fastadapt._results.rivals import rivals_of
from testbed.nist import dataset

# Nearly even times, so that an alias of the true frequency fits nearly as well.
NIGHTS = np.arange(20) + np.random.default_rng(0).normal(0, 0.004, 20)
LIGHT = np.sin(2 * NIGHTS) + np.random.default_rng(1).normal(0, 0.1, 20)


def wave(t, height, frequency):
    return height * np.sin(frequency * t)


def aliased(**options):
    return curve_fit(
        compiled(wave), NIGHTS, LIGHT, {"height": (0.2, 2), "frequency": (0.5, 30)}, rng=0, **options
    )


def words(result):
    return " ".join(repr(result).split())


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.50312, 0.0123, "2.503 ± 0.012"),
        (1204.456, 74.05, "1204 ± 74"),
        (-1e-5, 0.5, "0.00 ± 0.50"),
        (5.6178e-9, 6.112e-9, "5.6e-09 ± 6.1e-09"),
        (6.02214e23, 1.2e20, "6.0221e+23 ± 1.2e+20"),
        (2.0, 1e-16, "2 ± 1.0e-16"),
        (2.0, np.inf, "2 ± inf"),
        (2.0, np.nan, "2 ± ?"),
    ],
)
def test_a_value_ends_where_its_error_does(value, error, text):
    assert with_error(value, error) == text


def test_rivals_are_those_that_pass_the_stated_test():
    relative, absolute = aliased(), aliased(sigma=0.05, absolute_sigma=True)
    ratios = (relative.funl - relative.fun) / 2 / (relative.fun / 18)
    for result, passes, test in (
        (relative, scipy.stats.f.sf(ratios, 2, 18) > 0.05, "F-test at 95%"),
        (absolute, scipy.stats.chi2.sf(absolute.funl - absolute.fun, 2) > 0.05, "chi-squared test at 95%"),
    ):
        assert 1 < passes.sum() < 6 < len(passes) and (rivals_of(result).is_rival == passes).all()
        assert "the data cannot tell row" in words(result) and test in words(result)
        assert "exactly as well" not in words(result)
        assert with_error(result.x[1], result.stderr[0, 1]) in repr(result)
        assert "±" in result._repr_html_() and "cannot tell" in result._repr_html_()
    assert "Rivals: none" in words(aliased(sigma=1e-3, absolute_sigma=True))


def test_fits_that_are_exact_are_equal_whatever_their_rounding():
    two = compiled(lambda t, a, b: np.exp(-a * t) + np.exp(-b * t))
    result = curve_fit(two, TIMES, two(TIMES, 0.3, 3.1), (0.1, 5), symmetry=False, rng=0)
    assert "Row 1 fits exactly as well" in words(result)


def test_a_summary_with_many_parameters_fits_a_screen():
    data = dataset("Gauss1")
    result = curve_fit(data.model, data.x, data.y, data.box(1.5), rng=0, max_evals=5000)
    lines = repr(result).splitlines()
    assert max(map(len, lines)) <= 100 and len(lines) < 40 and repr(result).count("±") >= 8


def test_tables_and_files_carry_the_errors(tmp_path):
    result = curve_fit(lambda t, a, b, c: decay(t, a, b, 0.5), TIMES, DATA, (0.1, 5), rng=0)
    frame = result.to_dataframe()
    np.testing.assert_array_equal(frame[["a_stderr", "b_stderr", "c_stderr"]], result.stderr)
    result.to_csv(tmp_path / "fit.csv", candidates=True)
    assert pd.read_csv(tmp_path / "fit.csv")["c_stderr"][0] == np.inf
    result.save(tmp_path / "fit.npz")
    for copy in (fastadapt.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(result))):
        assert_identical(copy, result)
        assert repr(copy) == repr(result)
    assert main(["show", str(tmp_path / "fit.npz"), "--out", str(tmp_path / "fit.json")]) == 0
    assert json.loads((tmp_path / "fit.json").read_text())["stderr"][0] == [*result.stderr[0, :2], None]


def test_the_command_takes_a_loss(tmp_path, capsys):
    (tmp_path / "level.py").write_text(
        "def misses(x):\n    return x[0] - 1, x[0] - 1.2, x[0] - 1.1, x[0] - 9\n"
    )
    command = ["least-squares", f"{tmp_path}/level.py:misses", "--bounds", "0:10", "--seed", "0"]
    assert main([*command, "--loss", "huber", "--f-scale", "0.3"]) == 0
    assert "1.20 ± " in capsys.readouterr().out


def test_the_picture_has_the_data_the_rivals_and_their_residuals():
    result = aliased(sigma=0.1)
    top, bottom = result.plot().axes
    data, *curves = top.lines
    np.testing.assert_array_equal(data.get_xydata().T, [NIGHTS, LIGHT])
    assert len(curves) == min(rivals_of(result).is_rival.sum(), 5) > 1
    for x, curve, misses in zip(result.xl, curves, bottom.lines, strict=False):
        assert len(curve.get_xdata()) > 500
        np.testing.assert_allclose(curve.get_ydata(), wave(curve.get_xdata(), *x))
        np.testing.assert_allclose(misses.get_ydata(), (LIGHT - wave(NIGHTS, *x)) / 0.1)
    assert (
        result.plot(ax=(ax := plt.subplots()[1])) is ax and result.plot("landscape").get_xlabel() == "height"
    )


def test_a_model_that_depends_on_its_grid_is_drawn_at_the_data():
    def summed(t, rate):
        return np.cumsum(np.exp(-rate * t))

    series = pd.Series(TIMES, name="hours")
    result = curve_fit(summed, series, summed(TIMES, 1.0), [(0.1, 5)], rng=0)
    top, bottom = result.plot().axes
    np.testing.assert_allclose(top.lines[1].get_ydata(), summed(TIMES, 1.0), 1e-6)
    assert bottom.get_xlabel() == "hours"


def test_pictures_of_other_data(tmp_path):
    quick = {"rng": 0, "max_evals": 300}
    turning = curve_fit(
        lambda t, k: np.exp(1j * k * t), TIMES, np.exp(1j * TIMES), [(0.5, 2)], sigma=1 + 2j, **quick
    )
    assert len(turning.plot().axes[0].lines) == 4
    plane = curve_fit(lambda x, k: k * x[0] + x[1], [TIMES, DATA], DATA, [(-1, 1)], **quick)
    assert plane.plot().axes[1].get_xlabel() == "point"
    cut = curve_fit(decay, TIMES, DATA, BOUNDS, rng=0, max_evals=20)
    assert [line.get_label() for line in cut.plot().axes[0].lines] == ["data", "unchecked"]
    result = least_squares(
        lambda x: decay(TIMES, *x) - DATA, BOUNDS, loss="huber", f_scale=0.01, **quick | {"max_evals": 3000}
    )
    np.testing.assert_allclose(
        result.plot("fit").lines[0].get_ydata(), decay(TIMES, *result.x) - DATA, atol=1e-9
    )
    turning.save(tmp_path / "fit.npz")
    with pytest.raises(ValueError, match="A file does not hold that"):
        fastadapt.load(tmp_path / "fit.npz").plot("fit")


def test_the_summary_owns_up_to_a_window_a_better_candidate_and_a_poor_fit():
    assert "within=0.001 may hide rivals" in words(aliased(within=1e-3))
    assert "the model or sigma is wrong" in words(aliased(sigma=0.01, absolute_sigma=True))
    result = aliased(sigma=0.1, absolute_sigma=True)
    assert "is wrong" not in words(result)
    result.candidates, result.candidate_values = result.xl[:1], np.array([result.fun - 7])
    assert "Row 0 is not the best fit" in words(result) and "cannot tell" not in words(result)


def test_the_axis_suits_doses_and_sets_of_data_in_a_row():
    doses = np.r_[0, np.geomspace(1e-3, 100, 12)]
    top, _ = curve_fit(lambda d, k: d / (k + d), doses, doses / (1 + doses), [(0.1, 9)], rng=0).plot().axes
    assert top.get_xscale() == "symlog" and len(top.lines[1].get_xdata()) > 500
    twice, factors = np.tile(TIMES, 2), np.repeat([1, 2], 40)
    result = curve_fit(lambda t, k: k * factors * t, twice, factors * twice, [(0, 2)], rng=0)
    assert result.plot().axes[1].get_xlabel() == "point"
