"""Arrays that can hold tracers, and NumPy's ufuncs on them."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import wide
from .complexes import Complex
from .functions import elementwise
from .graph import TooLarge, Untraceable, trace
from .tracer import Tracer
from .wide import WIDE, Narrow, Wide

_LARGEST_ARRAY = 4_000_000
_KEPT_KEYWORDS = ("axis", "axes", "keepdims", "initial")


class TracedArray(np.ndarray):
    """A short array in a trace. Floats are held as objects, since a tracer may be stored among them."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, keywords)

    def astype(self, dtype: Any, *args: Any, **keywords: Any) -> Any:
        return lift(np.asarray(self).astype(widened(dtype), *args, **keywords))

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return dot(self, other)

    def var(self, *args: Any, **keywords: Any) -> Any:
        return variance(self, *args, **keywords)

    def std(self, *args: Any, **keywords: Any) -> Any:
        return np.sqrt(variance(self, *args, **keywords))

    def conj(self) -> Any:
        return np.conjugate(self)

    conjugate = conj
    real = property(lambda self: entrywise(operator.attrgetter("real"), self))
    imag = property(lambda self: entrywise(operator.attrgetter("imag"), self))


def widened(dtype: Any) -> Any:
    return object if dtype is not None and np.dtype(dtype) in (np.float64, np.complex128) else dtype


def lift(value: Any) -> Any:
    """What NumPy returned, fit for a trace."""
    if type(value) is tuple:
        return tuple(map(lift, value))
    if not isinstance(value, np.ndarray):
        return value
    is_writable = value.flags.writeable
    if value.dtype.kind == "f" and value.size >= WIDE and trace.is_wide:
        content = np.asarray(value, float).view()
        content.flags.writeable = False
        return Wide(content, value.shape, is_writable)
    if value.size > _LARGEST_ARRAY and value.dtype.kind in "fcO":
        raise TooLarge("func uses arrays too large for a tape to pay")
    if value.ndim == 0 and value.dtype == object:
        return value[()]
    if trace.is_compiled and value.dtype.kind in "iu" and value.itemsize < 8 and not is_writable:
        value = value.astype(np.int64)  # as numba does before any arithmetic on an entry
    array = (np.asarray(value, object) if value.dtype.kind in "fc" else value).view(TracedArray)
    array.flags.writeable = is_writable
    return array


def plain(value: Any) -> Any:
    """An ordinary array or number. Raises `Untraceable` for one that holds a tracer."""
    if isinstance(value, Wide):
        return value.content if value.is_constant else float(value.content)
    if isinstance(value, list | tuple) and any(
        isinstance(v, Tracer | Complex | Wide | TracedArray) for v in value
    ):
        return type(value)(map(plain, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        try:
            return np.asarray(value, float)
        except TypeError:
            return np.asarray(value, complex)
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    return float(value) if type(value) is Tracer else complex(value) if type(value) is Complex else value


def constants(values: Any) -> list[Any] | None:
    """All of them as `plain`, or None if one holds a tracer."""
    try:
        return [plain(value) for value in values]
    except Untraceable:
        return None


def entrywise(function: Callable[..., Any], *values: Any) -> Any:
    """A function of scalars, broadcast over arrays of any kind."""
    if any(map(wide.is_long, values)):
        return wide.spread(function, values)
    arrays = [np.asarray(value, object) for value in values]
    trace.graph.check_room(np.broadcast(*arrays).size)
    return lift(np.frompyfunc(function, len(arrays), 1)(*arrays))


def dot(a: Any, b: Any) -> Any:
    if wide.is_long(a) or wide.is_long(b):
        return np.matmul(lift(a), lift(b)) if np.ndim(a) and np.ndim(b) else a * b
    return lift(np.dot(np.asarray(a, object), np.asarray(b, object)))


def variance(array: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False, **others: Any) -> Any:
    if any(value is not None for value in others.values()):
        raise Untraceable("func uses a form of var or std that cannot be traced")
    array = array if isinstance(array, Wide) else lift(np.asarray(array, object))
    count = array.size if axis is None else int(np.prod(np.take(array.shape, axis)))
    gap = array - array.sum(axis, keepdims=True) / count
    return (gap * np.conjugate(gap)).real.sum(axis, keepdims=keepdims) / (count - ddof)


def _on_tracers(ufunc: Any, method: str, inputs: Any, keywords: dict[str, Any]) -> Any:
    is_long = any(map(wide.is_long, inputs))
    if ufunc is np.matmul:
        return wide.matmul(*map(lift, inputs)) if is_long else ufunc(*(np.asarray(v, object) for v in inputs))
    function = elementwise(ufunc.__name__)
    if method == "__call__":
        return entrywise(function, *inputs)
    if is_long:
        raise Narrow
    if ufunc not in (np.add, np.multiply):  # these two know the result of an empty reduction
        ufunc = np.frompyfunc(function, ufunc.nin, 1, identity=None)
    keywords = {name: keywords[name] for name in _KEPT_KEYWORDS if name in keywords}
    return getattr(ufunc, method)(*(np.asarray(value, object) for value in inputs), **keywords)


def apply_ufunc(ufunc: Any, method: str, inputs: Any, keywords: dict[str, Any]) -> Any:
    outputs = keywords.pop("out", None)
    if keywords.pop("where", True) is not True or method == "at":
        raise Untraceable(f"func uses a form of {ufunc.__name__} that cannot be traced")
    is_scalar = not any(isinstance(value, np.ndarray | Wide | list | tuple) for value in inputs)
    if is_scalar and method == "__call__" and not outputs:
        return elementwise(ufunc.__name__)(*(v.item() if isinstance(v, np.generic) else v for v in inputs))
    known = constants(inputs)
    result = (
        _on_tracers(ufunc, method, inputs, keywords)
        if known is None
        else getattr(ufunc, method)(*known, **keywords)
    )
    if outputs is None:
        return lift(result)
    outputs[0][...] = result
    return outputs[0]
