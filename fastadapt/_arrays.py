"""Names for the arrays that Python code passes about. Those that kernels take are in `_compile.hints`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Table = NDArray[np.void]  # with named columns

# The two parts of a file: what JSON holds, and arrays of any type.
Header = dict[str, Any]
Arrays = dict[str, NDArray[Any]]


def group(arrays: Arrays, prefix: str) -> Arrays:
    """Those whose names start so, by the rest of their names."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
