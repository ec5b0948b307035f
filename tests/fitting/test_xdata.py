"""What the model gets as `xdata`, and what gaps, units and batches do to it. SciPy gives the right fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.optimize
from decays import WAYS

from fastadapt import curve_fit, least_squares

T = np.linspace(0.1, 5, 32)
BOX, TRUTH = {"a": (0.5, 9), "k": (0.1, 4)}, [3.0, 0.8]
SCATTER = np.random.default_rng(5).normal(0, 0.02, 32)
GAPS = np.isin(np.arange(32), [4, 5, 19])
WITH_GAPS = np.where(GAPS, np.nan, T)


def fall(t, a, k):
    return a * np.exp(-k * t)


def running(t, a, k):
    return np.cumsum(a * np.exp(-k * t))


def smeared(t, a, k):
    return np.convolve(a * np.exp(-k * t), np.array([0.2, 0.5, 0.3]))[:-2]


def of_rows(rows, a, k):
    return fall(rows["t"], a, k)


Y = fall(T, *TRUTH) + SCATTER


def fit(f, x, y=Y, **options):
    return curve_fit(f, x, y, BOX, **{"rng": 0, "max_evals": 400} | options)


def assert_fits(result, f=fall, y=Y, kept=slice(None), **options):
    """As SciPy does, with the model on its whole grid and residuals at the points that are kept."""
    best, cov = scipy.optimize.curve_fit(lambda t, *p: f(t, *p)[kept], T, y[kept], TRUTH, **options)
    np.testing.assert_allclose(result.x, best, 1e-5)
    np.testing.assert_allclose(result.cov[0], cov, 1e-3)


class Columns:
    """A table of another library, such as polars."""

    def __init__(self, **columns):
        self._columns, self.columns = columns, list(columns)

    def __getitem__(self, name):
        return self._columns[name]

    def __array__(self, dtype=None, copy=None):
        return np.column_stack(list(self._columns.values()))


class Hidden(np.ndarray):
    """As astropy's `Masked`."""

    unmasked = property(lambda self: self.view(np.ndarray))

    mask = GAPS

    @classmethod
    def of(cls, values):
        return np.where(GAPS, 1e3, values).view(cls)


class Length:
    """As a quantity of pint, in metres or in millimetres."""

    def __init__(self, values, name):
        self._values, self._name = values, name

    units = property(lambda self: self._name)

    def m_as(self, name):
        sizes = {"m": 1.0, "mm": 1e-3}
        return self._values * sizes[self._name] / sizes[name]


@pytest.mark.parametrize(
    ("x", "times"),
    [
        (
            pd.Series(pd.Timestamp("2020-02-02") + pd.to_timedelta(T, "D")),
            lambda x: (x - x[0]).dt.total_seconds() / 86400 + T[0],
        ),
        (pd.DataFrame({"t": T, "note": np.where(GAPS, None, "fine")}), lambda x: x["t"]),
        (Columns(t=T, spare=WITH_GAPS), lambda x: x["t"]),
        (pd.Index(T), lambda x: x),
        (Length(1000 * T, "mm"), lambda x: x.m_as("m")),
    ],
    ids=["dates", "frame", "table", "index", "quantity"],
)
def test_the_model_gets_the_very_object(x, times):
    def model(given, a, k):
        assert given is x
        return fall(np.asarray(times(given)), a, k)

    assert_fits(fit(model, x))


@WAYS
@pytest.mark.parametrize("table", [lambda **columns: pd.DataFrame(columns), Columns], ids=["pandas", "other"])
def test_only_gaps_that_the_model_reads_cost_a_point(wrap, table):
    model = of_rows if wrap(fall) is fall else wrap(lambda rows, a, k: a * np.exp(-k * rows[0]))
    assert_fits(fit(model, table(t=T, spare=WITH_GAPS), nan_policy="omit"))
    gappy = table(t=WITH_GAPS, spare=WITH_GAPS[::-1])
    assert_fits(fit(model, gappy, nan_policy="omit"), kept=~GAPS)
    with pytest.raises(ValueError, match=r'NaN at point 4.*nan_policy="omit"'):
        fit(model, gappy)


def test_a_model_that_is_undefined_in_most_of_the_box_loses_no_point():
    def model(rows, a, k):
        return np.where((k < 0.11) | (rows["t"] > 1), of_rows(rows, a, k), np.nan)

    y = fall(T, 3, 0.105) + SCATTER
    result = fit(model, {"t": T}, y, nan_policy="omit", x0=[3, 0.105], max_evals=2000)
    assert_fits(result, y=y)


@WAYS
@pytest.mark.parametrize("model", [running, smeared])
def test_a_gap_in_the_data_leaves_the_grid_whole(wrap, model):
    y = model(T, *TRUTH) + SCATTER
    for given in (
        {"y": np.ma.array(y, mask=GAPS)},
        {"y": Hidden.of(y)},
        {"y": np.where(GAPS, np.nan, y), "nan_policy": "omit"},
        {"y": y, "sigma": Hidden.of(1.0)},
        {"y": np.ma.array(y, mask=GAPS), "sigma": np.where(GAPS, np.nan, 1.0)},
    ):
        assert_fits(fit(wrap(model), T, **given), model, y, ~GAPS)


def test_masks_that_the_model_returns():
    cov = np.eye(32) + 0.4
    result = fit(lambda rows, a, k: Hidden.of(of_rows(rows, a, k)), {"t": T}, sigma=cov)
    assert_fits(result, kept=~GAPS, sigma=cov[np.ix_(~GAPS, ~GAPS)])
    assert_fits(least_squares(lambda p: Hidden.of(fall(T, *p) - Y), BOX, rng=0), kept=~GAPS)


@pytest.mark.parametrize(
    "x", [WITH_GAPS, np.ma.array(T, mask=GAPS), Hidden.of(T)], ids=["NaN", "ma", "astropy"]
)
def test_a_gap_in_the_grid_is_closed_unless_the_model_would_feel_it(x):
    def by_solver(t, a, k):
        return scipy.integrate.odeint(lambda y, _: -k * y, a, [0, *t], rtol=1e-12, atol=1e-12)[1:]

    assert_fits(fit(by_solver, x, nan_policy="omit"), kept=~GAPS)
    for model in (running, smeared):
        with pytest.raises(ValueError, match=r"part of its grid. If they are.*if they are not"):
            fit(model, x, model(T, *TRUTH), nan_policy="omit")


def test_the_models_values_are_taken_in_the_unit_of_the_data():
    assert_fits(fit(lambda t, a, k: Length(1000 * fall(t, a, k), "mm"), T, Length(Y, "m")))


@WAYS
def test_a_model_may_write_into_an_array(wrap):
    def model(t, a, k):
        t *= -k
        return a * np.exp(t)

    times = T.copy()
    assert_fits(fit(wrap(model), times))
    np.testing.assert_array_equal(times, T)


@pytest.mark.parametrize("table", [dict, pd.DataFrame])
def test_a_model_may_write_into_a_table(table):
    def model(rows, a, k):
        rows["t"] *= k
        return of_rows(rows, a, 1)

    given = table({"t": T.copy()})
    assert_fits(fit(model, given))
    np.testing.assert_array_equal(given["t"], T)


@WAYS
def test_values_of_another_shape_are_refused(wrap):
    both = wrap(lambda t, a, k: np.stack((a * np.exp(-k * t), a * t)))
    y = both(T, *TRUTH)
    assert fit(both, T, y).x == pytest.approx(TRUTH)
    for other in (y.T, y.T.ravel(), y.reshape(4, 16)):
        with pytest.raises(ValueError, match=r"but f returns \(2, 32\); transpose or reshape"):
            fit(both, T, other)
    with pytest.raises(ValueError, match="the shape of ydata"):
        fit(both, T, y.T, vectorized=True)
    assert_fits(fit(wrap(fall), T, Y[:, None]))


@pytest.mark.parametrize(
    "model",
    [
        running,
        smeared,
        lambda t, a, k: np.interp(t, [0, 2, 5], [a, k, 0]),
        lambda t, a, k: np.piecewise(t, [t < 2], [lambda s: a * s, lambda s: k * s]),
        lambda t, a, k: a * np.diff(t, prepend=0) + k * t,
        lambda t, a, k: a * np.exp(-k * t) / np.exp(-k * t).mean(),
    ],
    ids=["cumsum", "convolve", "interp", "piecewise", "diff", "mean"],
)
def test_a_model_that_takes_no_batch_is_called_singly(model):
    y = model(T, *TRUTH) + SCATTER
    assert_fits(fit(model, T, np.ma.array(y, mask=GAPS), vectorized=True), model, y, ~GAPS)


def test_slopes_that_take_no_batch_are_called_singly():
    def slopes(t, a, k):
        return np.column_stack([fall(t, 1, k), -t * fall(t, a, k)])

    with warnings.catch_warnings(action="error"):
        assert_fits(fit(fall, T, vectorized=True, jac=slopes))
        assert_fits(fit(lambda t, a, k: (fall(t, a, k), slopes(t, a, k)), T, vectorized=True, jac=True))


@pytest.mark.parametrize("x", [T, pd.Series(T)], ids=["array", "column"])
def test_a_model_that_takes_batches_gets_them(x):
    sizes = []

    def model(t, a, k):
        sizes.append(np.size(a))
        return fall(t, a, k)

    result = fit(model, x, vectorized=True, max_evals=None)
    assert_fits(result)
    assert len(sizes) < result.nfev / 5


def test_a_model_may_return_an_index():
    assert_fits(fit(fall, pd.Index(T), pd.Series(Y, index=T)))


class Grid:
    """As a `DataArray` of xarray without coordinates."""

    dims, indexes, shape = (), property(lambda self: {}), (32, 32)

    def __init__(self, values, *dims):
        self._values, self.dims = values, dims

    def __array__(self, dtype=None, copy=None):
        return self._values


def test_axes_in_another_order_are_refused():
    def model(t, a, k):
        return Grid(np.outer(fall(t, a, k), t), "t", "z")

    values = np.asarray(model(T, *TRUTH))
    assert fit(model, T, Grid(values, "t", "z")).x == pytest.approx(TRUTH)
    with pytest.raises(ValueError, match="what f returns has the axes or the labels of ydata in another"):
        fit(model, T, Grid(values.T, "z", "t"))
    with pytest.raises(ValueError, match="sigma has the axes"):
        fit(model, T, Grid(values, "t", "z"), sigma=Grid(1 + values.T, "z", "t"))


@WAYS
def test_labels_in_another_order_are_refused(wrap):
    t, y = pd.Series(T), pd.Series(Y)
    backwards = pd.DataFrame(np.eye(32)).iloc[::-1, ::-1]
    for x, sigma in ((t[::-1], None), (t, 1 + t[::-1]), (t, backwards)):
        with pytest.raises(ValueError, match="labels of ydata in another order"):
            fit(wrap(fall), x, y, sigma=sigma)
    assert_fits(fit(wrap(fall), t[::-1], y[::-1]))
    assert_fits(fit(wrap(fall), t, y.set_axis(T)))


@pytest.mark.parametrize(
    ("x", "times"),
    [
        (pd.DataFrame({"t": WITH_GAPS, "spare": WITH_GAPS[::-1]}), lambda x: np.where(x.t >= 0, x.t, 9)),
        (pd.DataFrame({"t": WITH_GAPS, "lag": 0.0}), lambda x: x.sum(axis=1)),
        (pd.DataFrame({"t": T, "kind": np.where(GAPS, None, "a")}), lambda x: x.t * (x.kind == "a")),
        ({"t": WITH_GAPS, "spare": WITH_GAPS[::-1]}, lambda x: np.nan_to_num(x["t"])),
        (pd.Series(WITH_GAPS), lambda x: x.interpolate()),
    ],
    ids=["where", "sum", "text", "dict", "column"],
)
def test_a_gap_that_the_model_hides_is_a_gap(x, times):
    def model(given, a, k):
        return fall(times(given), a, k)

    assert_fits(fit(model, x, nan_policy="omit"), kept=~GAPS)
    with pytest.raises(ValueError, match=r'point 4 depends on a gap.*nan_policy="omit"'):
        fit(model, x)


@WAYS
def test_a_point_at_which_the_model_is_never_finite_is_named(wrap):
    model, t = wrap(lambda t, a, k: a * np.sin(k * t) / (k * t)), T - T[7]
    with np.errstate(all="ignore"), pytest.raises(ValueError, match="finite at point 7, where xdata is 0,"):
        fit(model, np.where(GAPS, np.nan, t), nan_policy="omit")
