"""The data of a curve fit: checked as they were given, and then without their gaps."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Indices, Mask
from .._checks import check_name
from .containers import Numbers, as_numbers, check_order, numbers_in, unit_of


class Data(NamedTuple):
    """The data at every point of the model's grid, gaps included."""

    x: Any  # What the model is given.
    y: Numbers  # It has the shape that the model must return.
    sigma: Numbers | None  # A flat array of deviations, or a covariance matrix.
    gaps: Mask  # A flat mask of the points that give no residual.
    omits: bool  # A point at which the model never has a value is then a gap too, and no error.
    uncut: tuple[Numbers, Indices] | None  # If gaps were cut out of x: the whole x, and the places kept.
    unit: str  # The unit of y, or empty.
    labels: tuple[str, str]  # The names of x and y, for a plot.


class Curve(NamedTuple):
    """The data that give residuals, and the model."""

    x: Any  # What the model is given.
    y: Numbers  # It is flat, and has no gaps.
    kept: Indices | None  # If there are gaps, the places of the other points in what the model returns.
    shape: tuple[int, ...]  # The shape that the model must return.
    sigma: Numbers | None  # A deviation for each point.
    weights: Numbers | None  # A factor for each residual, or a matrix that makes them independent.
    labels: tuple[str, str]
    model: Callable[..., Numbers]  # It takes x and the vector of parameters.
    is_absolute: bool = False  # `sigma` is the true size of the errors.

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def _check(numbers: Numbers, name: str, is_exempt: Mask, omits: bool, may_be_infinite: bool) -> None:
    if not omits and (is_nan := np.isnan(numbers) & ~is_exempt).any():
        raise ValueError(
            f"{name} holds NaN, first at {np.argwhere(is_nan)[0].tolist()}; "
            'pass nan_policy="omit" to leave such points out'
        )
    if not may_be_infinite and (is_infinite := np.isinf(numbers) & ~is_exempt).any():
        raise ValueError(
            f"{name} is infinite at {np.argwhere(is_infinite)[0].tolist()}; mask such points, or drop them"
        )


def _independent(xdata: Any, gaps: Mask, omits: bool, is_compiled: bool) -> tuple[Any, Mask, bool]:
    """Returns the x for the model, the points at which it has gaps, and whether anything in it is masked.

    As in SciPy, only a list, a tuple or an array is converted. But numba takes no other container, so a
    compiled model gets a table as a row for each column. Only the model knows which columns matter.
    """
    none = np.zeros(gaps.shape, bool)
    if is_compiled and hasattr(xdata, "columns"):
        x, mask = as_numbers([xdata[name] for name in getattr(xdata, "colnames", xdata.columns)], "xdata")
        return x, none, bool(mask.any())
    is_column = is_compiled and hasattr(xdata, "__array__") and np.ndim(xdata) > 0
    if is_column or isinstance(xdata, list | tuple | range | np.ndarray):
        x, mask = as_numbers(xdata, "xdata")
        is_by_point = x.shape[-gaps.ndim :] == gaps.shape
        _check(x, "xdata", mask | gaps if is_by_point else mask, omits, may_be_infinite=omits)
        own = np.asarray(np.isnan(x).reshape(-1, *gaps.shape).any(axis=0)) if is_by_point else none
        return x, own, bool(mask.any())
    column = numbers_in(xdata) if omits and not hasattr(xdata, "columns") else None
    return xdata, np.isnan(column) if column is not None and column.shape == gaps.shape else none, False


def _given_sigma(sigma: Any, ydata: Any, gaps: Mask, omits: bool) -> tuple[Numbers, Mask]:
    """Returns sigma as a vector or a matrix for all points, in the unit of ydata, and its own gaps."""
    check_order(sigma, "sigma", ydata)
    (numbers, mask), size = as_numbers(sigma, "sigma"), gaps.size
    is_matrix = numbers.size != 1 and numbers.shape not in (gaps.shape, (size,))
    if is_matrix and numbers.shape != (size, size):
        raise ValueError(
            f"sigma has the shape {numbers.shape} and ydata has {size:,} points; give one deviation, "
            f"one for each point, or a covariance matrix of the shape {(size, size)}"
        )
    if unit_of(ydata) is not None and unit_of(sigma) not in (None, unit_of(ydata)):
        # Adding to a zero converts sigma. The zero has the unit of a difference, since that of a
        # temperature may have an offset.
        zero = 0.0 * unit_of(ydata - ydata)
        numbers = as_numbers((zero**2 if is_matrix else zero) + sigma, "sigma")[0]
    if is_matrix:
        is_dropped = gaps.ravel() | mask.diagonal()
        _check(numbers, "sigma", mask | is_dropped | is_dropped[:, None], omits, may_be_infinite=True)
        return numbers, np.isnan(numbers.diagonal())
    numbers = np.broadcast_to(numbers.ravel(), size)
    _check(numbers, "sigma", mask.ravel() | gaps.ravel(), omits, may_be_infinite=True)
    return numbers, np.isnan(numbers)


def _at(sigma: Numbers, places: Indices) -> Numbers:
    return sigma[places] if sigma.ndim == 1 else sigma[np.ix_(places, places)]


def data_of(xdata: Any, ydata: Any, sigma: Any, nan_policy: object, is_compiled: bool) -> Data:
    """Check the data. A gap in y or sigma drops a residual; one in an array x drops the point from x too."""
    check_name("nan_policy", "raise" if nan_policy is None else nan_policy, ("raise", "omit"))
    omits, (y, mask) = nan_policy == "omit", np.atleast_1d(*as_numbers(ydata, "ydata"))
    if not y.size:
        raise ValueError("ydata is empty")
    x, x_gaps, is_masked = _independent(xdata, mask, omits, is_compiled)
    _check(y, "ydata", mask | x_gaps, omits, may_be_infinite=False)
    gaps, uncut = (np.isnan(y) | x_gaps).ravel(), None
    if sigma is not None:
        sigma, sigma_gaps = _given_sigma(sigma, ydata, gaps.reshape(y.shape), omits)
        gaps = gaps | sigma_gaps
    if gaps.all():
        raise ValueError("no point is left, as each has NaN or is masked")
    if x_gaps.any() and y.ndim == 1 and isinstance(x, np.ndarray):
        places = np.flatnonzero(~x_gaps)
        uncut, x, y, gaps = (x, places), x.take(places, -1), y[places], gaps[places]
        sigma = None if sigma is None else _at(sigma, places)
    names = (getattr(xdata, "name", None), getattr(ydata, "name", None))
    across, up = (
        name if isinstance(name, str) and name else usual for name, usual in zip(names, "xy", strict=True)
    )
    unit = "" if unit_of(ydata) is None else str(unit_of(ydata))
    return Data(x, y, sigma, gaps, omits or is_masked, uncut, unit, (across, up))


def _whitening(covariance: Numbers) -> Numbers:
    """The matrix that turns errors of this covariance into independent ones of variance 1."""
    from scipy.linalg import solve_triangular  # This import is slow, and seldom needed.

    with contextlib.suppress(ValueError):  # NumPy's LinAlgError is a ValueError.
        factor = np.linalg.cholesky(covariance)
        deviations = np.sqrt(covariance.diagonal().real)
        # Single precision may have rounded the two halves apart.
        if (np.abs(covariance - covariance.conj().T) <= 1e-6 * np.outer(deviations, deviations)).all():
            return np.ascontiguousarray(solve_triangular(factor, np.eye(len(factor)), lower=True))
    raise ValueError("sigma, as a covariance matrix, must be finite, symmetric and positive definite")


def _weights(sigma: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
    """The deviations of the points, and their weights."""
    if sigma.dtype.kind == "c" and y.dtype.kind != "c":
        raise TypeError("sigma is complex and ydata is not; give real deviations")
    if sigma.ndim == 2:
        weights = _whitening(sigma).astype(y.dtype)  # Numba needs equal types for a product.
        return np.sqrt(sigma.diagonal().real), weights
    parts: Array = np.ascontiguousarray(sigma).view(float)
    if not (parts > 0).all():
        raise ValueError(
            f"sigma must be above 0, and holds {parts.min():g}; give such points a deviation, or mask them"
        )
    return sigma, (1 / parts).view(sigma.dtype)


def curve_of(data: Data, model: Callable[..., Numbers]) -> Curve:
    places = np.flatnonzero(~data.gaps)
    y, kept = data.y.ravel()[places], places if data.gaps.any() else None
    sigma, weights = (None, None) if data.sigma is None else _weights(_at(data.sigma, places), y)
    return Curve(data.x, y, kept, data.y.shape, sigma, weights, data.labels, model)
