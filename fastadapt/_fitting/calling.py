"""How a model ``f(xdata, *parameters)`` is called."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .containers import Numbers, as_values, numbers_in

Function = Callable[..., Any]


def with_last_axis(x: Any) -> Any:
    """For a batch, in which each parameter is a vector. A table or another object stays as it is."""
    array = x if isinstance(x, np.ndarray) else None if hasattr(x, "columns") else numbers_in(x)
    return x if array is None else array[..., None]


class Model(NamedTuple):
    f: Function
    jac: Any  # the option: a function like f, True if f returns its slopes too, or a word
    n_parameters: int
    keywords: tuple[str, ...]  # the last parameters are passed by these names
    unit: str  # of the data
    is_vectorized: bool
    writes: bool = False  # into an xdata that is no array

    def returned(self, x: Any, parameters: Array) -> Any:
        """For one vector of parameters, in the model's own container."""
        x = copy.deepcopy(x) if self.writes or isinstance(x, np.ndarray) else x
        if self.is_vectorized:
            x, parameters = with_last_axis(x), parameters[:, None]
        first = self.n_parameters - len(self.keywords)
        returned = self.f(x, *parameters[:first], **dict(zip(self.keywords, parameters[first:], strict=True)))
        return returned[0] if self.jac is True else returned

    def values(self, x: Any, parameters: Array) -> Numbers:
        """For one vector of parameters, in the model's own shape."""
        return as_values(self.returned(x, parameters), self.unit)
