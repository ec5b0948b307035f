"""Reading what the user's functions return, and the messages for when it is the wrong thing."""

from typing import Any

import numpy as np

from .._arrays import Array

NOT_A_NUMBER = (
    "func must return one real number; for a vector call roots or least_squares, take abs of a complex "
    "number, and pass jac=True if it returns (value, gradient)"
)
NOT_A_PAIR = "with jac=True, func must return (value, gradient); leave jac out if it returns the value alone"
WRONG_GRADIENT = "jac: the gradient must have the length of x, with one real number for each pair in bounds"
NOT_A_VECTOR = "func must return a vector of numbers, of one length at every x"
TURNS_COMPLEX = (
    "func returns real numbers at one x and complex ones at another; return complex ones at every x if they "
    "are meant, and else NaN where func is undefined"
)
CHANGING_MASK = (
    "func returns a masked array whose mask changes with x; drop the masked data first, and return NaN "
    "where func is undefined"
)
WRONG_JACOBIAN = "jac must give a row for each entry that func returns, and a column for each variable"
JAC_DISAGREES = "jac disagrees with the values of func"


def with_numpy_mask(value: Any) -> Any:
    """An astropy ``Masked`` as a NumPy masked array, and anything else as it is."""
    # The class is asked, since a tracer may stand in for the value and must not be asked for its type.
    if getattr(value.__class__, "unmasked", None) is None:
        return value
    return np.ma.array(np.asarray(value.unmasked), mask=np.array(value.mask))


def real_parts(array: Any) -> Array:
    """Twice as long along its first axis. A mask is kept."""
    stack = np.ma.stack if isinstance(array, np.ma.MaskedArray) else np.stack
    return stack([array.real, array.imag], 1).reshape(-1, *array.shape[1:])


def unmasked(returned: Any) -> Any:
    """What lies under a mask is no value."""
    if not isinstance(returned, np.ma.MaskedArray):
        return returned
    return np.ma.filled(returned.astype(complex if returned.dtype.kind == "c" else float), np.nan)
