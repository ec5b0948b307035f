"""The data of a curve fit, checked, and without their gaps."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Indices, Mask
from .._names import check_name

Numbers = NDArray[Any]  # real or complex


class Curve(NamedTuple):
    x: Any  # as the model gets it
    y: Numbers  # flat
    kept: Indices | None  # the places of those in what the model returns, unless x has lost the gaps too
    size: int  # of what the model must return
    sigma: Numbers | None  # a deviation for each point
    weights: Numbers | None  # a factor for each residual, or a matrix that makes them independent
    labels: tuple[str, str]
    model: Callable[..., Any] | None = None  # of x and the vector of parameters
    is_absolute: bool = False  # sigma is the true size of the errors


def _is_pandas(value: object) -> bool:
    return hasattr(value, "to_numpy") and hasattr(value, "isna")


def _as_numbers(value: Any, name: str) -> tuple[Numbers, Mask]:
    """A copy in double precision, and where it is masked."""
    if isinstance(value, list | tuple) and any(np.ndim(part) for part in (*value[:1], *value[-1:])):
        parts, masks = zip(*(_as_numbers(part, name) for part in value), strict=True)
        if len(shapes := {part.shape for part in parts}) > 1:
            raise ValueError(
                f"the parts of {name} have unequal shapes, {sorted(shapes)}; give each every point"
            )
        return np.array(parts), np.array(masks)
    try:
        plain = np.asarray(value)
        if plain.dtype.kind in "mMUS":
            raise TypeError(f"it holds {plain.dtype}")
        if _is_pandas(value) and plain.dtype == object:
            plain = np.where(value.isna(), math.nan, plain)
        numbers = plain.astype(complex if plain.dtype.kind == "c" else float, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be an array of numbers, with dates as the time since some start; {error}"
        ) from None
    return numbers, np.ma.getmaskarray(value) if np.ma.isMaskedArray(value) else np.zeros(numbers.shape, bool)


def _checked(value: Any, name: str, omits: bool, may_be_infinite: bool = False) -> tuple[Numbers, Mask]:
    """As numbers, and where they have gaps."""
    numbers, is_masked = _as_numbers(value, name)
    is_nan, is_infinite = np.isnan(numbers) & ~is_masked, np.isinf(numbers) & ~is_masked
    if is_nan.any() and not omits:
        raise ValueError(
            f"{name} holds NaN, first at {np.argwhere(is_nan)[0].tolist()}; "
            'pass nan_policy="omit" to leave such points out'
        )
    if is_infinite.any() and not may_be_infinite:
        raise ValueError(
            f"{name} is infinite at {np.argwhere(is_infinite)[0].tolist()}; mask such points, or drop them"
        )
    return numbers, is_nan | is_masked


def _independent(xdata: Any, omits: bool, keeps_frames: bool) -> tuple[Any, Mask | None]:
    """What is no array goes to the model as it is, as in SciPy. In a frame, the variables are columns."""
    if hasattr(xdata, "columns") and _is_pandas(xdata):
        if not keeps_frames:
            return _checked([xdata[name] for name in xdata.columns], "xdata", omits, omits)
        return xdata, _checked(np.where(xdata.isna().T, math.nan, 0.0), "xdata", omits)[1]
    if isinstance(xdata, list | tuple | range) or (hasattr(xdata, "__array__") and np.ndim(xdata)):
        return _checked(xdata, "xdata", omits, omits)
    return xdata, None


def _gaps_by_point(gaps: Mask, shape: tuple[int, ...]) -> Mask:
    """From those of x."""
    size = math.prod(shape)
    if gaps.shape[-len(shape) :] == shape or gaps.shape[-1] == size:
        return np.asarray(gaps.reshape(-1, size).any(axis=0))
    if gaps.shape[0] == size:
        return np.asarray(gaps.reshape(size, -1).any(axis=1))
    raise ValueError(
        f"xdata has the shape {gaps.shape} and ydata {shape}, so its gaps belong to no point; "
        "give both one length, or drop the gaps yourself"
    )


def _given_sigma(sigma: Any, shape: tuple[int, ...], omits: bool) -> tuple[Numbers, Mask]:
    """A vector or a matrix for all the points, and the gaps that it adds."""
    (numbers, gaps), size = _checked(sigma, "sigma", omits, may_be_infinite=True), math.prod(shape)
    if numbers.size == 1 or numbers.shape in (shape, (size,)):
        return np.broadcast_to(numbers.ravel(), size), np.broadcast_to(gaps.ravel(), size)
    if numbers.shape != (size, size):
        raise ValueError(
            f"sigma has the shape {numbers.shape} and ydata has {size:,} points; give one deviation, "
            f"one for each point, or a covariance matrix of the shape {(size, size)}"
        )
    return np.where(gaps, math.nan, numbers), gaps.diagonal()


def _whitening(covariance: Numbers) -> Numbers:
    from scipy.linalg import solve_triangular  # slow to import, and seldom needed

    with contextlib.suppress(ValueError):  # also where it has no Cholesky factor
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
        weights = _whitening(sigma).astype(y.dtype)  # numba multiplies no real matrix with a complex vector
        return np.sqrt(sigma.diagonal().real), weights
    parts: Array = np.ascontiguousarray(sigma).view(float)
    if not (parts > 0).all():
        raise ValueError(
            f"sigma must be above 0, and holds {parts.min():g}; give such points a deviation, or mask them"
        )
    return sigma, (1 / parts).view(sigma.dtype)


def curve_of(xdata: Any, ydata: Any, sigma: Any, nan_policy: object, keeps_frames: bool) -> Curve:
    """`keeps_frames` says whether the model can take a data frame."""
    check_name("nan_policy", "raise" if nan_policy is None else nan_policy, ("raise", "omit"))
    omits = nan_policy == "omit"
    (x, x_gaps), (y, gaps) = _independent(xdata, omits, keeps_frames), _checked(ydata, "ydata", omits)
    shape, y, gaps = y.shape or (1,), y.ravel(), gaps.ravel()
    if not y.size:
        raise ValueError("ydata is empty")
    if x_gaps is not None and x_gaps.any():
        gaps = gaps | _gaps_by_point(x_gaps, shape)
    if sigma is not None:
        sigma, sigma_gaps = _given_sigma(sigma, shape, omits)
        gaps = gaps | sigma_gaps
    if gaps.all():
        raise ValueError("no point is left, as each has NaN or is masked")
    places, size, kept = np.flatnonzero(~gaps), y.size, None
    if gaps.any():
        if x_gaps is None or len(shape) > 1 or x_gaps.shape[-1] != size:
            kept = places
        else:
            x, size = x.iloc[places] if _is_pandas(x) else x.take(places, -1), len(places)
    y, weights = y[places], None
    if sigma is not None:
        sigma, weights = _weights(sigma[places] if sigma.ndim == 1 else sigma[np.ix_(places, places)], y)
    names = (getattr(xdata, "name", None), getattr(ydata, "name", None))
    across, up = (name if isinstance(name, str) else usual for name, usual in zip(names, "xy", strict=True))
    return Curve(x, y, kept, size, sigma, weights, (across, up))
