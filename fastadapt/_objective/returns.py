"""Reading what the user's functions return, and the messages for when it is the wrong thing."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Mask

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

_SEQUENCES = (list, tuple)
_NUMBERS = (float, int, complex, np.generic)


def as_pair(returned: Any) -> Any:
    """The value and the derivative that a function returns under ``jac=True``."""
    if not isinstance(returned, _SEQUENCES) or len(returned) != 2:
        raise TypeError(NOT_A_PAIR)
    return returned


def with_numpy_mask(value: Any) -> Any:
    """An astropy ``Masked``, whose mask NumPy would ignore, as a masked array; anything else as it is."""
    # The class is asked, since a tracer may stand in for the value and must not be asked for its type.
    if getattr(value.__class__, "unmasked", None) is None:
        return value
    return np.ma.array(np.asarray(value.unmasked), mask=np.array(value.mask))


def unmasked(returned: Any) -> Any:
    """A masked array with NaN in its masked entries; anything else as it is."""
    if not isinstance(returned, np.ma.MaskedArray):
        return returned
    return np.ma.filled(returned.astype(complex if returned.dtype.kind == "c" else float), np.nan)


def _for_numpy(returned: Any) -> Any:
    """The same numbers in a form that NumPy can read, which is a masked array if any part has a mask."""
    if isinstance(returned, _SEQUENCES):
        if all(isinstance(part, _NUMBERS) for part in returned):
            return returned
        parts = [_for_numpy(part) for part in returned]
        return np.ma.stack(parts) if any(map(np.ma.isMaskedArray, parts)) else parts
    if not hasattr(returned, "detach"):
        return with_numpy_mask(returned)
    tensor = returned.detach()  # a tensor that takes part in autograd gives NumPy nothing
    return (tensor.resolve_conj() if getattr(tensor, "is_complex", bool)() else tensor.double()).numpy()


def as_array(returned: Any) -> Array:
    """A plain or a masked array. Parts of different shapes raise a ValueError."""
    if type(returned) is np.ndarray:
        return returned
    returned = _for_numpy(returned)
    return returned if isinstance(returned, np.ma.MaskedArray) else np.asarray(returned)


def as_vector(returned: Any) -> Array:
    """What a vector function returned at one point, as a flat array that may be complex or masked."""
    try:
        array = as_array(returned)
        if array.dtype.kind in "biufc" and array.size:
            return array.ravel()
    except ValueError:
        pass
    raise TypeError(f"{NOT_A_VECTOR} (it returned {returned!r:.80})")


class Layout(NamedTuple):
    """How the entries that a function returns become real residuals.

    Its methods take an array whose first axis runs over the entries: a vector, a Jacobian, or a batch of
    either. One of the wrong length is left for the caller to refuse.
    """

    is_complex: bool = False  # each entry then gives two residuals: its real part, and its imaginary part
    gaps: Mask | None = None  # the entries that are masked at every x, which give none

    def rows(self, array: Array, if_complex: str = TURNS_COMPLEX) -> Array:
        """The array with a row for each residual. A masked entry that is no gap becomes NaN."""
        if self.gaps is not None and len(array) == len(self.gaps):
            array = array[~self.gaps]
        if type(array) is not np.ndarray:
            array = unmasked(array)
        if self.is_complex:
            return np.stack([array.real, array.imag], 1).reshape(-1, *array.shape[1:])
        if array.dtype.kind == "c":
            raise TypeError(if_complex)
        return array

    def residuals(self, values: Array) -> Array:
        """The `rows` of the function's own values, in which each gap must still be masked."""
        gaps = self.gaps
        if gaps is not None and len(values) == len(gaps) and not np.ma.getmaskarray(values)[gaps].all():
            raise ValueError(CHANGING_MASK)
        return self.rows(values)
