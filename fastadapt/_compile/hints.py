"""Type hints that mypy and numba both read: a kernel's annotations are its compiled signature."""

from collections.abc import Callable
from enum import IntEnum
from types import UnionType
from typing import Annotated, Union, get_args, get_origin

import numpy as np
from numba import types
from numpy.typing import NDArray

from .layouts import CallbackType

Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Matrix = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Integers = Annotated[NDArray[np.int64], types.int64[::1]]
IntegerMatrix = Annotated[NDArray[np.int64], types.int64[:, ::1]]

_SCALARS: dict[object, types.Type] = {
    int: types.int64,
    float: types.float64,
    bool: types.boolean,
    None: types.none,
}


def numba_type(hint: object) -> types.Type:
    """The numba type that an annotation stands for."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return parts[1]
    if origin is tuple:
        is_sequence = parts[-1] is ...  # of records
        return (
            types.Array(numba_type(parts[0]), 1, "C")
            if is_sequence
            else types.Tuple([*map(numba_type, parts)])
        )
    if origin is Callable:
        return CallbackType(numba_type(parts[1])(*map(numba_type, parts[0])))
    if origin in (UnionType, Union):  # a callback or None
        return numba_type(parts[0])
    if isinstance(hint, type) and issubclass(hint, IntEnum):
        return types.IntEnumMember(hint, types.int64)
    return getattr(hint, "numba_type", None) or _SCALARS[hint]
