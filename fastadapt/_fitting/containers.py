"""Reading numbers out of what holds data: lists, arrays, columns of tables, and quantities with units."""

import contextlib
import copy
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Mask
from .._objective.returns import unmasked, with_numpy_mask

Numbers = NDArray[Any]  # They may be real or complex.


def unit_of(value: object) -> Any:
    """The unit of an astropy or pint container, or None for anything else."""
    return next((getattr(value, name) for name in ("unit", "units") if hasattr(type(value), name)), None)


def _in_unit(value: Any, unit: object) -> Any:
    """The magnitude of an astropy or pint quantity in this unit, and anything else as it is."""
    convert = getattr(value.__class__, "to_value", None) or getattr(value.__class__, "m_as", None)
    return value if convert is None else convert(value, unit)


def as_values(returned: Any, unit: str, keeps_mask: bool = True) -> Numbers:
    """What a plain model returns, as an array in the unit of the data. A mask that is not kept leaves NaN."""
    if getattr(returned.__class__, "isna", None) and np.asarray(returned.isna()).any():
        returned = returned.astype(float)  # This turns pandas' own NA into NaN.
    values = np.asanyarray(with_numpy_mask(_in_unit(returned, unit)))
    return values if keeps_mask or not getattr(values.__class__, "mask", None) else unmasked(values)


def as_numbers(value: Any, name: str) -> tuple[Numbers, Mask]:
    """A copy in double precision with NaN under any mask, and that mask. Dates count their own units."""
    if isinstance(value, list | tuple) and any(np.ndim(part) for part in (*value[:1], *value[-1:])):
        parts, masks = zip(*(as_numbers(part, name) for part in value), strict=True)
        if len(shapes := {part.shape for part in parts}) > 1:
            raise ValueError(
                f"the parts of {name} have unequal shapes, {sorted(shapes)}; give each every point"
            )
        return np.array(parts), np.array(masks)
    value = with_numpy_mask(_in_unit(value, unit_of(value)))
    try:
        plain = np.asarray(value)
        if plain.dtype.kind in "US":
            raise TypeError("it holds text")
        if hasattr(value, "isna") and plain.dtype == object:
            plain = np.where(value.isna(), math.nan, plain)
        numbers = plain.astype(complex if plain.dtype.kind == "c" else float, order="C")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of numbers; {error}") from None
    mask = np.ma.getmaskarray(value) if np.ma.isMaskedArray(value) else np.zeros(numbers.shape, bool)
    numbers[mask | (np.isnat(plain) if plain.dtype.kind in "mM" else False)] = math.nan
    return numbers, mask


def numbers_in(value: Any) -> Numbers | None:
    """As `as_numbers`; or None for an object that is no array of numbers, or that holds dates."""
    # The object may be anything, and raise anything.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        if hasattr(value, "__array__") and np.ndim(value) and np.asarray(value).dtype.kind not in "mMV":
            return as_numbers(value, "xdata")[0]
    return None


def axes_of(value: Any) -> list[tuple[object, Any]]:
    """The name and the labels of each axis of an xarray, or the labels alone of a pandas object."""
    if hasattr(type(value), "dims") and hasattr(type(value), "indexes"):
        return [(name, value.indexes.get(name, ())) for name in value.dims]
    return [(None, labels) for labels in value.axes] if hasattr(type(value), "axes") else []


def check_order(value: Any, name: str, ydata: Any) -> None:
    """Raise if `value` has the axes or labels of ydata in another order, as either order may be meant."""
    own, wanted = axes_of(value), axes_of(ydata)
    wanted *= len(own) if len(wanted) == 1 else 1  # Both axes of a covariance matrix run over the points.
    if not own or len(own) != len(wanted):
        return
    axes = [[axis or frozenset(labels) for axis, labels in each] for each in (own, wanted)]
    labels = [(list(one), list(other)) for (_, one), (_, other) in zip(own, wanted, strict=True)]
    if any(one != other and set(one) == set(other) for one, other in (axes, *labels)):
        raise ValueError(
            f"{name} has the axes or the labels of ydata in another order; transpose or reindex one to match "
            "the other, or pass ydata as a NumPy array to pair the points by position"
        )


def _filled_column(column: Any, share: float) -> Any:
    with contextlib.suppress(Exception):  # The object may be anything, and raise anything.
        gaps = np.asarray(column.isna() if hasattr(column, "isna") else np.isnan(as_numbers(column, "")[0]))
        if gaps.any():
            known, column = np.unique(np.asarray(column)[~gaps]), copy.deepcopy(column)
            value = known[round(share * (len(known) - 1))] if len(known) else share
            if hasattr(column, "fillna"):
                return column.fillna(value)
            if isinstance(column, list | tuple):
                return np.where(gaps, value, column).tolist()
            column[gaps] = value * unit_of(column) if hasattr(column, "to_value") else value
            return column
    return None


def filled(x: Any, share: float) -> Any:
    """A copy of a table or a column without its gaps; or None if it has none that can be filled.

    Each gap gets the value that lies this share of the way through the sorted values of its column.
    """
    if not (isinstance(x, Mapping) or hasattr(x, "columns")):
        return _filled_column(x, share)
    columns = {name: _filled_column(x[name], share) for name in getattr(x, "columns", x)}
    if not (columns := {name: column for name, column in columns.items() if column is not None}):
        return None
    if hasattr(x, "with_columns"):  # A polars frame takes no assignment.
        return x.with_columns(**columns)
    x = copy.deepcopy(x)
    for name, column in columns.items():
        x[name] = column
    return x
