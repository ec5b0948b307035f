"""A complex residual is two real ones: its real part, and next its imaginary part."""

from typing import Any

import numpy as np

from .._arrays import Array


def real_parts(array: Any) -> Array:
    """Twice as long along its first axis. A mask is kept."""
    stack = np.ma.stack if isinstance(array, np.ma.MaskedArray) else np.stack
    return stack([array.real, array.imag], 1).reshape(-1, *array.shape[1:])
