"""Numbers out of what holds data: lists, arrays, columns of tables, and quantities with units."""

import contextlib
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Mask
from .._objective.interpreted import unmasked
from .._objective.masks import with_numpy_mask

Numbers = NDArray[Any]  # real or complex


def unit_of(value: object) -> Any:
    """Of an astropy or pint container; or None."""
    return next((getattr(value, name) for name in ("unit", "units") if hasattr(type(value), name)), None)


def _in_unit(value: Any, unit: object) -> Any:
    """The magnitude of an astropy or pint quantity in this unit, and anything else as it is."""
    convert = getattr(value.__class__, "to_value", None) or getattr(value.__class__, "m_as", None)
    return value if convert is None else convert(value, unit)


def as_values(returned: Any, unit: str, keeps_mask: bool = True) -> Numbers:
    """What a plain model returns, as an array in the unit of the data. A mask that is not kept leaves NaN."""
    if getattr(returned.__class__, "isna", None) and returned.isna().to_numpy().any():
        returned = returned.astype(float)  # pandas' own NA is no number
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
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):  # it may be anything
        if hasattr(value, "__array__") and np.ndim(value) and np.asarray(value).dtype.kind not in "mMV":
            return as_numbers(value, "xdata")[0]
    return None
