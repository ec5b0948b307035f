"""The forms that `curve_fit` takes its model, data and bounds in, and the mistakes that it names."""

import functools
import inspect
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from common import assert_identical, compiled
from decays import BOUNDS, DATA, TIMES, WAYS, decay

from fastadapt import Log, curve_fit, least_squares, solve

QUICK = {"rng": 0, "max_evals": 800}
GAPS = np.isin(np.arange(40), [3, 17, 30])


def line(t, a, b):
    return a + b * t


def fit(f=decay, x=TIMES, y=DATA, bounds=BOUNDS, **options):
    return curve_fit(f, x, y, bounds, **QUICK | options)


def assert_same_fit(one, other):
    np.testing.assert_allclose(one.x, other.x, 1e-6)
    np.testing.assert_allclose(one.cov[0], other.cov[0], 1e-5)


@WAYS
@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        np.ma.array,
        pd.Series,
        lambda a: pd.Series(a, 99 - np.arange(40), "Float64"),
        lambda a: a.repeat(2)[::2],
    ],
    ids=["list", "tuple", "masked", "series", "nullable", "strided"],
)
def test_containers(wrap, convert):
    sigma = 1 + TIMES
    given = fit(wrap(decay), convert(TIMES), convert(DATA), sigma=convert(sigma))
    assert_identical(given, fit(wrap(decay), sigma=sigma))


@WAYS
@pytest.mark.parametrize("sigma", [1 + TIMES, np.eye(40) + 0.3], ids=["vector", "matrix"])
@pytest.mark.parametrize("where", ["x", "y"])
def test_gaps_are_left_out_with_their_sigma(wrap, sigma, where):
    data = {"x": TIMES, "y": DATA}
    with_nan = data | {where: np.where(GAPS, np.nan, data[where])}
    result = fit(wrap(decay), **with_nan, sigma=sigma, nan_policy="omit")
    kept = sigma[~GAPS] if sigma.ndim == 1 else sigma[np.ix_(~GAPS, ~GAPS)]
    popt, pcov = scipy.optimize.curve_fit(decay, TIMES[~GAPS], DATA[~GAPS], result.x, kept)
    np.testing.assert_allclose(result.x, popt, 1e-5)
    np.testing.assert_allclose(result.cov[0], pcov, 1e-4)
    masked = data | {where: np.ma.array(np.where(GAPS, np.inf, data[where]), mask=GAPS)}
    assert_identical(fit(wrap(decay), **masked, sigma=sigma), result)
    nullable = data | {where: pd.Series(with_nan[where]).astype("Float64")}
    assert_identical(fit(wrap(decay), **nullable, sigma=sigma, nan_policy="omit"), result)
    with pytest.raises(ValueError, match=rf'{where}data holds NaN, first at \[3\]; pass nan_policy="omit"'):
        fit(**with_nan)


@WAYS
def test_several_independent_variables(wrap):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, (2, 40))
    y, box = (
        np.where(GAPS, np.nan, 2 * x[0] ** 1.5 * np.exp(-x[1]) + rng.normal(0, 0.1, 40)),
        [Log(0.1, 9)] * 2,
    )

    def by_rows(x, a, b):
        first, second = x
        return a * first**b * np.exp(-second)

    by_columns = wrap(lambda x, a, b: a * x[:, 0] ** b * np.exp(-x[:, 1]))
    frame = pd.DataFrame({"p": x[0], "q": x[1]})
    of_frame = wrap(by_rows) if wrap is compiled else lambda d, a, b: a * d["p"] ** b * np.exp(-d["q"])
    expected = fit(by_rows, x[:, ~GAPS], y[~GAPS], box)
    for f, given in ((wrap(by_rows), x), (wrap(by_rows), tuple(x)), (by_columns, x.T), (of_frame, frame)):
        assert_same_fit(fit(f, given, y, box, nan_policy="omit"), expected)


def test_any_object_as_x_a_picture_as_y_and_a_constant_model():
    gappy = np.ma.array(DATA, mask=GAPS)
    expected = fit(y=gappy)
    assert_same_fit(
        fit(lambda d, height, rate, floor: decay(d["t"], height, rate, floor), {"t": TIMES}, gappy), expected
    )
    assert_same_fit(fit(compiled(decay), TIMES.reshape(5, 8), gappy.reshape(5, 8)), expected)
    for wrap in (compiled, lambda f: f):
        mean = fit(wrap(lambda t, level: level), bounds=(-5, 5))
        assert [*mean.x, *mean.stderr[0]] == pytest.approx([DATA.mean(), DATA.std(ddof=1) / 40**0.5])


@pytest.mark.parametrize("count", [40, 600])
def test_a_compiled_model_is_traced_whatever_the_data_need(count):
    t = np.linspace(0, 4, count)
    y = np.ma.array(decay(t, 2.5, 1.3, 0.5) + 0.1 * np.sin(t**3), mask=t == 0)
    for x in (t, t.reshape(-1, 2)):
        assert fit(compiled(decay), x, y.reshape(x.shape), sigma=1 + x, loss="huber").gradient == "ad"


def test_a_compiled_model_and_a_ufunc_are_proved():
    sine = numba.vectorize(["f8(f8, f8)"])(lambda t, rate: np.sin(rate * t))
    for model in (sine, compiled(lambda t, rate: np.sin(rate * t))):
        result = curve_fit(model, TIMES[::3], np.sin(2 * TIMES[::3]), {"rate": (0.5, 9)}, sigma=0.1, rng=0)
        assert result.proven and result.x == pytest.approx(2) and len(result.xl) > 3


@WAYS
def test_parameters_go_by_name_and_defaults_stay(wrap):
    def model(t, height, shift=0.0, rate=1.0, floor=0.0):
        return height * np.exp(-rate * (t - shift)) + floor

    result = fit(wrap(model), bounds=dict(reversed(BOUNDS.items())))
    assert result.names == list(BOUNDS)
    assert_same_fit(result, fit())
    assert fit(wrap(model), bounds=[(0, 9)]).names == ["height"]


def test_models_of_other_makes():
    class Model:
        def __call__(self, t, height, rate, floor):
            return decay(t, height, rate, floor)

    for model in (
        Model(),
        Model().__call__,
        functools.partial(lambda t, height, rate, floor, k: decay(t, height, rate, floor), k=1),
    ):
        assert_identical(fit(model), fit())
    assert fit(lambda t, *c: decay(t, *c), bounds=list(BOUNDS.values())).names == ["c[0]", "c[1]", "c[2]"]


@pytest.mark.parametrize(
    ("f", "bounds", "box"),
    [
        (decay, ([0, 1, -3], [9, 8, 3]), [(0, 9), (1, 8), (-3, 3)]),
        (decay, (0, [9, 8, 3]), [(0, 9), (0, 8), (0, 3)]),
        (decay, (0, 9), [(0, 9)] * 3),
        (decay, np.array([[0, 1, -3], [9, 8, 3]]), [(0, 9), (1, 8), (-3, 3)]),
        (decay, scipy.optimize.Bounds(0, [9, 8, 3]), [(0, 9), (0, 8), (0, 3)]),
        (line, (-9, 9), [(-9, 9)] * 2),
        (line, ([0, 0], [5, 9]), [(0, 5), (0, 9)]),
        (line, ([-1, -5], [5, 9]), [(-1, 5), (-5, 9)]),
        (line, [(0, 5), (0, 9)], [(0, 5), (0, 9)]),
        (line, [(0, 5), (-9, 9)], [(0, 5), (-9, 9)]),
        (line, [(1, 5), Log(2, 9)], [(1, 5), (2, 9)]),
        (line, scipy.optimize.Bounds([0, 1], [5, 9]), [(0, 5), (1, 9)]),
    ],
)
def test_forms_of_bounds(f, bounds, box):
    np.testing.assert_array_equal(
        fit(f, bounds=bounds, max_evals=5 + 300 * (bounds.__class__ is tuple)).bounds, box
    )


@pytest.mark.parametrize("bounds", [([0, 1], [5, 9]), [(0, 1), (5, 9)], [(0, 0), (5, 9)], ([0, 5], [0, 9])])
def test_two_readings_of_bounds(bounds):
    with pytest.raises(ValueError, match=r"ambiguous.*as pairs it means \{'a'.*dict.*Bounds"):
        fit(line, bounds=bounds)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"bounds": [2, 1, 0.5]}, ValueError, "first guess.*'height': \\(low, high\\).*x0"),
        ({"bounds": {"height": 2, "rate": 1, "floor": 0}}, ValueError, "first guess"),
        ({"f": line, "bounds": [1.0, 2.0]}, ValueError, "first guess"),
        ({"f": line, "bounds": (2.0, 1.0)}, ValueError, "first guess"),
        ({"p0": [2, 1, 0.5]}, TypeError, "needs no first guess"),
        ({"bounds": None}, TypeError, "bounds is missing"),
        ({"bounds": (0, np.inf)}, ValueError, r"bounds\['height'\] = \(0, inf\) must be finite"),
        ({"f": line, "bounds": ([0, 1], [5, np.inf])}, ValueError, "must be finite"),
        ({"bounds": BOUNDS | {"rat": (0, 1)}}, ValueError, "did you mean 'rate'"),
        ({"bounds": {"height": (0, 1)}}, ValueError, "bounds lacks rate, floor"),
        ({"bounds": [(0, 1)] * 4}, ValueError, "4 ranges, but the parameters of f are height, rate, floor"),
        ({"bounds": ([0, 0, 0], [1, 1])}, ValueError, "lows of the shape"),
        ({"f": lambda t, p: p[0] * t, "bounds": [(0, 1)] * 3}, ValueError, "one by one"),
        ({"y": DATA[1:]}, ValueError, "length 39, but f returns 40 values.*same length"),
        ({"f": compiled(decay), "x": TIMES[1:]}, ValueError, "length 40, but f returns 39 values"),
        ({"x": (TIMES, TIMES[1:])}, ValueError, "unequal shapes"),
        ({"x": TIMES[1:], "y": np.ma.array(DATA, mask=GAPS)}, ValueError, "same length"),
        ({"y": []}, ValueError, "ydata is empty"),
        ({"x": TIMES * np.nan, "nan_policy": "omit"}, ValueError, "no point is left"),
        ({"y": DATA * np.nan, "nan_policy": "omit"}, ValueError, "no point is left"),
        ({"y": np.where(GAPS, np.inf, DATA)}, ValueError, r"ydata is infinite at \[3\]"),
        ({"x": ["early"] * 40}, TypeError, "xdata must be an array of numbers"),
        ({"nan_policy": "propagate"}, ValueError, "use one of raise, omit"),
        ({"sigma": np.ones(39)}, ValueError, "sigma has the shape \\(39,\\) and ydata has 40"),
        ({"sigma": TIMES}, ValueError, "sigma must be above 0"),
        ({"sigma": np.ones((40, 40))}, ValueError, "positive definite"),
        ({"sigma": np.tril(np.eye(40) + 0.1)}, ValueError, "symmetric"),
        ({"bounds": BOUNDS | {"rate": 1.3}}, ValueError, r"\(1.3, 1.3\) to fix it"),
        ({"y": DATA + 0j}, TypeError, "ydata is complex and f is real"),
        (
            {"f": compiled(lambda t, a: a * t * 1j), "bounds": (0, 1)},
            TypeError,
            "f is complex and ydata is real",
        ),
        ({"method": "trf"}, ValueError, "leave method out"),
        ({"ftol": 1e-9}, TypeError, "leave it out"),
        ({"maxfev": 10}, TypeError, "use max_evals"),
        ({"args": (1,)}, TypeError, "functools.partial"),
        ({"jac": lambda t, *p: np.ones((3, 40))}, ValueError, "a row for each point"),
    ],
)
def test_mistakes_name_their_cure(change, error, words):
    with pytest.raises(error, match=words):
        fit(**change)


def test_mistakes_at_the_other_calls():
    with pytest.raises(ValueError, match="like a first guess"):
        least_squares(lambda x: x - 1, [1.0, 2.0])
    with pytest.raises(TypeError, match=r"lambda x, \*args: func\(\*x"):
        solve(lambda a, b: a * b, [(0, 1)] * 2)
    with pytest.raises(TypeError, match="call curve_fit"):
        least_squares(decay, BOUNDS)
    with pytest.raises(TypeError, match=r"result.x and result.cov\[0\]"):
        _popt, _pcov = fit()


def test_the_options_of_least_squares_serve():
    assert set(inspect.signature(least_squares).parameters) - set(
        inspect.signature(curve_fit).parameters
    ) == {
        "func",
        "args",
    }
    two = lambda t, a, b: np.exp(-a * t) + np.exp(-b * t)  # noqa: E731
    result = curve_fit(two, TIMES, two(TIMES, 0.5, 3), (0.1, 5), key=np.sort, x0={"a": 1, "b": 2}, rng=0)
    np.testing.assert_allclose(np.sort(result.xl), [[0.5, 3]], 1e-6)


@WAYS
def test_workers_change_nothing(wrap):
    alone = fit(wrap(decay), loss="huber", sigma=1 + TIMES)
    assert_identical(fit(wrap(decay), loss="huber", sigma=1 + TIMES, workers=2), alone)
    with ProcessPoolExecutor(1) as pool:
        assert_identical(fit(wrap(decay), loss="huber", sigma=1 + TIMES, workers=pool), alone)


def test_a_fit_where_the_jacobian_is_singular_never_calls_the_model_outside_its_bounds():
    """The reflectance of a thin film, whose poor fits depend on little but thickness times index."""

    def reflectance(wavelength, thickness, index):
        assert 100 <= thickness <= 2500 and 1.3 <= index <= 1.7
        top, bottom = (1 - index) / (1 + index), (index - (3.85 + 0.02j)) / (index + (3.85 + 0.02j))
        phase = np.exp(4j * np.pi * index * thickness / wavelength)
        return abs((top + bottom * phase) / (1 + top * bottom * phase)) ** 2

    x = np.linspace(600, 680, 12)
    y = reflectance(x, 1230, 1.46) + np.random.default_rng(1).normal(0, 0.01, 12)
    fit = curve_fit(reflectance, x, y, [(100, 2500), (1.3, 1.7)], sigma=0.01, rng=0)
    assert fit.success and fit.n_nonfinite == 0
