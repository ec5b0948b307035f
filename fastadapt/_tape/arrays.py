"""Arrays that can hold tracers, and NumPy's functions on them."""

import functools
import math
from typing import Any

import numpy as np

from .functions import FUNCTIONS
from .graph import Tracer, Untraceable

_LARGEST_ARRAY = 4_000_000
_CONSTRUCTORS = ("array", "asarray", "asanyarray", "ascontiguousarray", "full", "full_like")
_KEPT_KEYWORDS = ("axis", "axes", "keepdims", "initial")


class TracedArray(np.ndarray):
    """Every array in a trace. Floats are held as objects, since a tracer may be stored among them."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, keywords)

    def astype(self, dtype: Any, *args: Any, **keywords: Any) -> Any:
        return lift(np.asarray(self).astype(_widened(dtype), *args, **keywords))


def _widened(dtype: Any) -> Any:
    return object if dtype is not None and np.dtype(dtype) == np.float64 else dtype


def lift(value: Any) -> Any:
    """What NumPy returned, fit for a trace."""
    if type(value) is tuple:
        return tuple(map(lift, value))
    if not isinstance(value, np.ndarray):
        return value
    if value.size > _LARGEST_ARRAY:
        raise Untraceable("func uses arrays too large for a tape to pay")
    if value.ndim == 0 and value.dtype == object:
        return value[()]
    return (np.asarray(value, object) if value.dtype.kind == "f" else value).view(TracedArray)


def _plain(value: Any) -> Any:
    """An ordinary array of floats. Raises `Untraceable` for one that holds a tracer."""
    if isinstance(value, np.ndarray):
        return np.asarray(value, float if value.dtype == object else None)
    return float(value) if type(value) is Tracer else value


def _on_tracers(ufunc: Any, method: str, inputs: Any, keywords: dict[str, Any]) -> Any:
    arrays = [np.asarray(value, object) for value in inputs]
    keywords = {name: keywords[name] for name in _KEPT_KEYWORDS if name in keywords}
    if ufunc is np.matmul:
        return ufunc(*arrays, **keywords)
    if ufunc.__name__ not in FUNCTIONS:
        is_test = all(kinds.endswith("?") or "O" in kinds for kinds in ufunc.types)
        raise Untraceable(
            "func has a branch that depends on x"
            if is_test
            else f"func uses {ufunc.__name__}, which cannot be traced"
        )
    if method == "__call__":
        tracer = next(entry for array in arrays for entry in array.flat if type(entry) is Tracer)
        tracer.graph.check_room(np.broadcast(*arrays).size)
    if ufunc not in (np.add, np.multiply):  # these two know the result of an empty reduction
        ufunc = np.frompyfunc(FUNCTIONS[ufunc.__name__], ufunc.nin, 1, identity=None)
    return getattr(ufunc, method)(*arrays, **keywords)


def apply_ufunc(ufunc: Any, method: str, inputs: Any, keywords: dict[str, Any]) -> Any:
    outputs = keywords.pop("out", None)
    if keywords.pop("where", True) is not True or method == "at":
        raise Untraceable(f"func uses a form of {ufunc.__name__} that cannot be traced")
    if (
        method == "__call__"
        and not outputs
        and not any(isinstance(v, np.ndarray | list | tuple) for v in inputs)
    ):
        if ufunc.__name__ in FUNCTIONS:
            return FUNCTIONS[ufunc.__name__](*(v if type(v) is Tracer else float(v) for v in inputs))
    try:
        constants = [_plain(value) for value in inputs]
    except Untraceable:
        result = _on_tracers(ufunc, method, inputs, keywords)
    else:
        result = getattr(ufunc, method)(*constants, **keywords)
    if outputs is None:
        return lift(result)
    outputs[0][...] = result
    return outputs[0]


def _norm(array: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    array = lift(np.asarray(array, object))
    if ord not in (None, "fro") and (array.ndim > 1 if axis is None else np.ndim(axis) > 0):
        return lift(np.linalg.norm(_plain(array), ord, axis, keepdims))
    if ord in (None, "fro", 2):
        return np.sqrt(np.square(array).sum(axis, keepdims=keepdims))
    if abs(ord) == math.inf:
        return (np.max if ord > 0 else np.min)(abs(array), axis, keepdims=keepdims)
    return (abs(array) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


def from_numpy(function: Any) -> Any:
    """The stand-in for a function of NumPy."""
    if function is np.linalg.norm:
        return _norm
    name = getattr(function, "__name__", "")

    def apply(*args: Any, **keywords: Any) -> Any:
        if name in _CONSTRUCTORS:
            place = 2 if name.startswith("full") else 1
            dtype = args[place] if len(args) > place else keywords.pop("dtype", None)
            return lift(function(*args[:place], _widened(dtype), *args[place + 1 :], **keywords))
        try:
            return lift(function(*args, **keywords))
        except TypeError:  # it takes no arrays of objects, which is no matter if they hold constants
            return lift(function(*map(_plain, args), **keywords))

    if isinstance(function, np.ufunc):
        for method in ("reduce", "accumulate", "outer"):
            setattr(apply, method, functools.partial(getattr(function, method)))
    return apply
