"""Names for the arrays that Python code passes about. Those that kernels take are in `_compile.hints`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Table = NDArray[np.void]  # a structured array, whose columns have names

# The two parts of a file: what JSON holds, and arrays of any type.
Header = dict[str, Any]
Arrays = dict[str, NDArray[Any]]


def group(arrays: Arrays, prefix: str) -> Arrays:
    """The arrays whose names start with this prefix, under the rest of their names."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
