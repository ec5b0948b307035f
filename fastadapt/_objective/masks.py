"""astropy's masked arrays, which NumPy would read without their masks."""

from typing import Any

import numpy as np


def with_numpy_mask(value: Any) -> Any:
    """An astropy ``Masked`` as a NumPy masked array, and anything else as it is."""
    # The class is asked, since a tracer may stand in for the value and must not be asked for its type.
    if getattr(value.__class__, "unmasked", None) is None:
        return value
    return np.ma.array(np.asarray(value.unmasked), mask=np.array(value.mask))
