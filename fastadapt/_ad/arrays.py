"""Arrays that can hold tracers, and NumPy's ufuncs on them."""

import numbers
import operator
import sys
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from .._tuning.tracing import LARGEST_ARRAY, WIDE
from . import wide
from .complexes import Complex, is_complex
from .functions import Cast, elementwise
from .graph import TooLarge, Unmodelled, Untraceable, Value, trace
from .integers import as_in_numba, in_force
from .tracer import Tracer, as_number, is_boolean
from .wide import Narrow, Wide

_DTYPE = vars(np.ndarray)["dtype"]
_KEPT_KEYWORDS = ("axis", "axes", "keepdims", "initial")


def _integer_attribute(name: str) -> Value:
    """Wrap an attribute such as `shape`, so that in compiled code its integers behave as numba's do."""
    own = vars(np.ndarray)[name]
    return property(lambda self: in_force(own.__get__(self)), own.__set__)


class TracedArray(np.ndarray):
    """A short array in a trace. Floats are held as objects, since a tracer may be stored among them."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **keywords: Value) -> Value:
        return apply_ufunc(ufunc, method, inputs, keywords)

    @property
    def dtype(self) -> Value:
        """The traced function is told the type that it would meet on numbers. Other callers get the truth.

        That function is known by its builtins, in which `float` is a stand-in.
        """
        held = _DTYPE.__get__(self)
        if held.kind != "O" or not isinstance(sys._getframe(1).f_builtins.get("float"), Cast):
            return held
        entries = np.asarray(self).ravel()
        if len(entries) and all(map(is_boolean, entries)):
            return np.dtype(bool)
        return np.dtype(complex if any(map(is_complex, entries)) else float)

    def astype(self, dtype: Value, *args: Value, **keywords: Value) -> Value:
        if self.dtype != object:
            return lift(np.asarray(self).astype(dtype, *args, **keywords))
        is_narrower = widened(dtype) is not object and np.dtype(dtype).kind in "fc"
        if is_narrower and not all(isinstance(entry, numbers.Number) for entry in np.asarray(self).flat):
            raise Untraceable(f"func casts a value that depends on x to {np.dtype(dtype)}")
        return cast(np.asarray(self).astype(widened(dtype), *args, **keywords), dtype)

    def dot(self, other: Value) -> Value:  # type: ignore[override]
        return dot(self, other)

    def var(self, *args: Value, **keywords: Value) -> Value:
        return variance(self, *args, **keywords)

    def std(self, *args: Value, **keywords: Value) -> Value:
        return np.sqrt(variance(self, *args, **keywords))

    def conj(self) -> Value:
        return np.conjugate(self)

    conjugate = conj
    shape, size, ndim = map(_integer_attribute, ("shape", "size", "ndim"))
    real = property(lambda self: entrywise(operator.attrgetter("real"), self))
    imag = property(lambda self: entrywise(operator.attrgetter("imag"), self))


class _OddIntegers(TracedArray):
    """An array of integers other than int64, in compiled code. Numba widens each entry that is read."""

    def __getitem__(self, index: Value) -> Value:
        return as_in_numba(super().__getitem__(index))

    def __iter__(self) -> Value:
        return (self[k] for k in range(len(self)))


def _as_complex(value: Value) -> Value:
    return (
        Complex(value, 0.0) if type(value) is Tracer else value if type(value) is Complex else complex(value)
    )


def _as_real(value: Value) -> Value:
    return as_number(value.real) if type(value) in (Tracer, Complex) else float(value.real)


def cast(array: Value, dtype: DTypeLike) -> Value:
    """As `lift`, for an array of objects whose entries should have this type."""
    kind = "O" if dtype is None or array.dtype != object else np.dtype(dtype).kind
    if kind in "fc":
        trace.graph.may_be_complex |= kind == "c"
        entries = [*map(_as_complex if kind == "c" else _as_real, array.flat)]
        if any(new is not old for new, old in zip(entries, array.flat, strict=True)):
            array = np.array(entries, object).reshape(array.shape)
    return lift(array)


def note_precision(dtype: np.dtype) -> None:
    if dtype.kind in "fc" and dtype not in (np.float64, np.complex128):
        trace.graph.caveat = f"func uses {dtype}, whose rounding is not modelled; convert it before the call"


def widened(dtype: DTypeLike) -> Value:
    """The dtype to use in a trace: `object` in place of doubles, so that the array can hold tracers."""
    return object if dtype is not None and np.dtype(dtype) in (np.float64, np.complex128) else dtype


def lift(value: Value) -> Value:
    """Turn the arrays that NumPy has returned into those of a trace: a `Wide` or a `TracedArray`."""
    if type(value) is tuple:
        return tuple(map(lift, value))
    if not isinstance(value, np.ndarray):
        return value
    if type(value) not in (np.ndarray, np.memmap, np.recarray, TracedArray, _OddIntegers):
        raise Unmodelled(f"func uses a {type(value).__name__}, whose arithmetic is not that of a plain array")
    is_writable = value.flags.writeable
    note_precision(value.dtype)
    trace.graph.may_be_complex |= value.dtype.kind == "c"
    if value.dtype.kind == "f" and value.size >= WIDE and trace.is_wide:
        content = np.asarray(value, float).view()
        content.flags.writeable = False
        return Wide(content, value.shape, is_writable)
    if value.size > LARGEST_ARRAY and value.dtype.kind in "fcO":
        raise TooLarge("func uses arrays too large for a tape to pay")
    if value.ndim == 0 and value.dtype == object:
        return value[()]
    is_odd = trace.is_compiled and value.dtype.kind in "iu" and value.dtype != np.int64
    array = np.asarray(value, object) if value.dtype.kind in "fc" else value
    array = array.view(_OddIntegers if is_odd else TracedArray)
    array.flags.writeable = is_writable
    return array


def plain(value: Value) -> Value:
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


def constants(values: Value) -> list[Value] | None:
    """Apply `plain` to all the values. Returns None if one holds a tracer."""
    try:
        return [plain(value) for value in values]
    except Untraceable:
        return None


def entrywise(function: Callable[..., Value], *values: Value) -> Value:
    """Apply a function of scalars to arrays of any kind, with broadcasting."""
    if any(map(wide.is_long, values)):
        return wide.spread(function, values)
    arrays = [np.asarray(value, object) for value in values]
    trace.graph.check_room(np.broadcast(*arrays).size)
    return lift(np.frompyfunc(function, len(arrays), 1)(*arrays))


def dot(a: Value, b: Value) -> Value:
    if wide.is_long(a) or wide.is_long(b):
        return np.matmul(lift(a), lift(b)) if np.ndim(a) and np.ndim(b) else a * b
    return lift(np.dot(np.asarray(a, object), np.asarray(b, object)))


def variance(
    array: Value, axis: Value = None, *, ddof: float = 0, keepdims: bool = False, **others: Value
) -> Value:
    if any(value is not None for value in others.values()):
        raise Untraceable("func uses a form of var or std that cannot be traced")
    array = array if isinstance(array, Wide) else lift(np.asarray(array, object))
    count = array.size if axis is None else int(np.prod(np.take(array.shape, axis)))
    gap = array - array.sum(axis, keepdims=True) / count
    return (gap * np.conjugate(gap)).real.sum(axis, keepdims=keepdims) / (count - ddof)


def _on_tracers(ufunc: np.ufunc, method: str, inputs: Value, keywords: dict[str, Value]) -> Value:
    is_long = any(map(wide.is_long, inputs))
    if ufunc is np.matmul:
        return wide.matmul(*map(lift, inputs)) if is_long else ufunc(*(np.asarray(v, object) for v in inputs))
    function = elementwise(ufunc.__name__)
    if method == "__call__":
        return entrywise(function, *inputs)
    if is_long:
        raise Narrow
    # These two stay, since they know the result of an empty reduction.
    if ufunc not in (np.add, np.multiply):
        ufunc = np.frompyfunc(function, ufunc.nin, 1, identity=None)
    keywords = {name: keywords[name] for name in _KEPT_KEYWORDS if name in keywords}
    return getattr(ufunc, method)(*(np.asarray(value, object) for value in inputs), **keywords)


def _on_constants(function: Callable[..., Value], inputs: list[Value], keywords: dict[str, Value]) -> Value:
    """Run a ufunc on numbers. If short integers overflow, NumPy and numba differ, which is noted."""
    result = function(*inputs, **keywords)
    is_short = [isinstance(v, np.ndarray) and v.dtype.kind in "iu" and v.dtype != np.int64 for v in inputs]
    if trace.is_compiled and any(is_short):
        longer = (v.astype(np.int64) if short else v for v, short in zip(inputs, is_short, strict=True))
        exact = function(*longer, **keywords)
        if np.asarray(exact).dtype.kind == "f":
            return exact
        if not np.array_equal(exact, result):
            trace.graph.distrust("an array of short integers in func may overflow")
    return result


def _overlaps(output: Value, operand: Value) -> bool:
    """Whether the operand is a shifted part of the output. NumPy then copies it first, and numba does not."""
    if not (isinstance(output, np.ndarray) and isinstance(operand, np.ndarray)):
        return False
    places = [(array.ctypes.data, array.shape, array.strides) for array in (output, operand)]
    return places[0] != places[1] and np.shares_memory(output, operand)


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: Value, keywords: dict[str, Value]) -> Value:
    outputs = keywords.pop("out", None)
    if keywords.pop("where", True) is not True or method == "at":
        raise Untraceable(f"func uses a form of {ufunc.__name__} that cannot be traced")
    trace.has_inverted |= ufunc is np.invert
    is_cast = "signature" in keywords or np.dtype(keywords.get("dtype")) not in (np.float64, object)
    if is_cast and (method == "__call__" or constants(inputs) is None):
        trace.graph.distrust(f"func casts what it gives to {ufunc.__name__}")
    is_scalar = not any(isinstance(value, np.ndarray | Wide | list | tuple) for value in inputs)
    if is_scalar and method == "__call__" and not outputs:
        return elementwise(ufunc.__name__)(*(v.item() if isinstance(v, np.generic) else v for v in inputs))
    known = constants(inputs)
    result = (
        _on_tracers(ufunc, method, inputs, keywords)
        if known is None
        else _on_constants(getattr(ufunc, method), known, keywords)
    )
    if outputs is None:
        return lift(result)
    trace.has_overlap |= any(_overlaps(outputs[0], value) for value in inputs)
    outputs[0][...] = result
    return outputs[0]
