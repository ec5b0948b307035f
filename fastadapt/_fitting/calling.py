"""How a model ``f(xdata, *parameters)`` is called."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .containers import Numbers, as_values, numbers_in

Function = Callable[..., Any]


def with_last_axis(x: Any) -> Any:
    """Give xdata an axis to broadcast against a batch of parameters. A table or other object gets none."""
    array = x if isinstance(x, np.ndarray) else None if hasattr(x, "columns") else numbers_in(x)
    return x if array is None else array[..., None]


class Model(NamedTuple):
    f: Function
    jac: Any  # As the option: a function like f, True if f returns its slopes too, or a word.
    n_parameters: int
    keywords: tuple[str, ...]  # The last parameters are passed by these names.
    unit: str  # The unit of ydata, or empty.
    is_vectorized: bool
    writes: bool = False  # The model writes into its xdata, so each call needs a copy.

    def returned(self, x: Any, parameters: Array) -> Any:
        """What the model returns for one vector of parameters, in its own container."""
        x = copy.deepcopy(x) if self.writes or isinstance(x, np.ndarray) else x
        if self.is_vectorized:
            x, parameters = with_last_axis(x), parameters[:, None]
        first = self.n_parameters - len(self.keywords)
        returned = self.f(x, *parameters[:first], **dict(zip(self.keywords, parameters[first:], strict=True)))
        return returned[0] if self.jac is True else returned

    def values(self, x: Any, parameters: Array) -> Numbers:
        """The model's values for one vector of parameters, as an array of the shape that it gave."""
        return as_values(self.returned(x, parameters), self.unit)
