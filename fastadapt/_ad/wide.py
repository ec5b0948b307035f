"""Long arrays in a trace. An operation on one is a single node, which refers to the data.

They support what fits are made of: arithmetic, slices, broadcasting, sums and products with matrices.
Anything else raises `Narrow`, and the function is traced again entry by entry.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from .._tuning.tracing import LONGEST_UNROLLED_AXIS, WIDE
from .complexes import Complex
from .graph import Value, trace
from .integers import Int64, in_force
from .lanes import leaf, rearranged, unrolled
from .ops import Op
from .tracer import Tracer, as_number, node_of

_REARRANGEMENTS = ("reshape", "transpose", "ravel", "flatten", "squeeze", "swapaxes")


class Narrow(BaseException):
    """The function needs its long arrays entry by entry."""


def _like(shape: tuple[int, ...]) -> Value:
    return np.broadcast_to(False, shape)


class Wide(NDArrayOperatorsMixin):
    """`content` is a read-only array of floats, or a tracer with a value in each lane.

    A change in place replaces the content. Views would miss that, so only an array without any may change.
    """

    dtype = np.dtype(float)

    def __init__(self, content: Value, shape: tuple[int, ...], may_change: bool = True) -> None:
        self.content, self.shape, self.may_change = content, in_force(shape), may_change
        self.size, self.ndim = in_force((math.prod(shape), len(shape)))
        trace.met_wide = True

    @property
    def is_constant(self) -> bool:
        return type(self.content) is not Tracer

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Value]:
        return (self[k] for k in range(len(self)))

    def __bool__(self) -> bool:
        raise Narrow

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Value:
        if not self.is_constant:
            raise Narrow
        self.may_change = False
        return np.array(self.content, dtype) if copy else np.asarray(self.content, dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **keywords: Value) -> Value:
        return trace.apply_ufunc(ufunc, method, inputs, keywords)

    def moved(self, move: Callable[[Value], Value]) -> Value:
        """The view that `move` would take of an ordinary array."""
        self.may_change = False
        if self.is_constant:
            return trace.lift(move(self.content))
        graph, shape = trace.graph, np.shape(move(_like(self.shape)))
        node = rearranged(graph, self.content.node, lambda array: move(np.broadcast_to(array, self.shape)))
        return settled(Tracer(graph, node), shape, may_change=False)

    def __getitem__(self, index: Value) -> Value:
        if type(index) in (int, Int64) and self.ndim == 1 and type(self.content) is np.ndarray:
            return self.content.item(index)
        if any(isinstance(part, Wide) for part in (index if type(index) is tuple else (index,))):
            raise Narrow
        return self.moved(lambda array: array[index])

    def __setitem__(self, index: Value, value: Value) -> None:
        if not self.may_change or not (index is ... or (type(index) is slice and index == slice(None))):
            raise Narrow
        self.content = spread(lambda a: a, [value], self.shape).content

    def __getattr__(self, name: str) -> Value:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in _REARRANGEMENTS:
            return lambda *args, **keywords: self.moved(lambda array: getattr(array, name)(*args, **keywords))
        found = getattr(self.__array__(), name)
        return (
            (lambda *a, **keywords: trace.lift(found(*a, **keywords)))
            if callable(found)
            else trace.lift(found)
        )

    @property
    def T(self) -> Value:
        return self.moved(np.transpose)

    @property
    def real(self) -> "Wide":
        return self

    def copy(self, *_: object) -> "Wide":
        return Wide(self.content, self.shape)

    def astype(self, dtype: DTypeLike, **_: object) -> Value:
        if np.dtype(dtype) != self.dtype:
            return trace.lift(self.__array__().astype(dtype))
        return Wide(as_number(self.content), self.shape)

    def dot(self, other: Value) -> Value:
        return self @ other

    def mean(
        self,
        axis: int | tuple[int, ...] | None = None,
        dtype: DTypeLike | None = None,
        out: object = None,
        keepdims: bool = False,
    ) -> Value:
        total = self.sum(axis, dtype, out, keepdims)
        return total / (self.size // getattr(total, "size", 1))

    def sum(
        self,
        axis: int | tuple[int, ...] | None = None,
        dtype: DTypeLike | None = None,
        out: object = None,
        keepdims: bool = False,
    ) -> Value:
        if out is not None or dtype is not None or not (axis is None or isinstance(axis, int)):
            raise Narrow
        if self.is_constant:
            return trace.lift(self.content.sum(axis, keepdims=keepdims))
        graph = trace.graph
        if axis is None or self.ndim == 1:
            flat = rearranged(
                graph, self.content.node, lambda array: np.broadcast_to(array, self.shape).ravel()
            )
            total: Value = Tracer(graph, graph.add(Op.REDUCE, flat, self.size))
            return trace.lift(np.full([1] * self.ndim, total)) if keepdims else total
        lines, length = self.copy().moved(lambda array: np.moveaxis(array, axis, -1)), self.shape[axis]
        if length <= LONGEST_UNROLLED_AXIS:
            total = sum((lines[..., k] for k in range(1, length)), lines[..., 0] + 0.0)
        elif self.size // length <= LONGEST_UNROLLED_AXIS:
            totals = [lines[index].sum() for index in np.ndindex(lines.shape[:-1])]
            total = trace.lift(np.array(totals, object).reshape(lines.shape[:-1]))
        else:
            raise Narrow
        return total.reshape(np.expand_dims(_like(total.shape), axis).shape) if keepdims else total


def settled(content: Tracer, shape: tuple[int, ...], may_change: bool = True) -> Value:
    """Wrap a node with lanes in a `Wide`; or, if the lanes are few, unroll it into an array of tracers."""
    if math.prod(shape) >= WIDE:
        return Wide(content, shape, may_change)
    graph = content.graph
    array = np.array([Tracer(graph, node) for node in unrolled(graph, content.node, shape)], object).reshape(
        shape
    )
    array.flags.writeable = may_change
    return trace.lift(array)


def _lanes_of(value: Value) -> Value:
    graph = trace.graph
    value = value.content if isinstance(value, Wide) else value
    if type(value) is Tracer:
        return value
    array = np.asarray(value)
    if array.dtype.kind == "c" or (
        array.dtype == object and any(isinstance(v, Complex | complex) for v in array.flat)
    ):
        raise Narrow
    if array.dtype != object:
        if not array.ndim:
            return float(array)
        own = array if array.dtype == float and not array.flags.writeable else array.astype(float)
        return Tracer(graph, leaf(graph, Op.DATA, own))
    nodes = np.array([node_of(graph, entry) for entry in array.flat]).reshape(array.shape)
    return Tracer(graph, leaf(graph, Op.GATHER, nodes))


def shape_of(values: Value) -> tuple[int, ...]:
    return np.broadcast_shapes(*(() if type(v) is Tracer else np.shape(v) for v in values))


def is_long(value: Value) -> bool:
    """Whether an operation on this and on tracers should make a `Wide`."""
    is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    return isinstance(value, Wide) or (is_numeric and trace.is_wide and value.size >= WIDE)


def spread(function: Callable[..., Value], values: Value, shape: tuple[int, ...] | None = None) -> Wide:
    """Apply a function of scalars to all lanes at once."""
    trace.met_wide = True
    result = function(*map(_lanes_of, values))
    return Wide(Tracer(trace.graph, node_of(trace.graph, result)), shape or shape_of(values))


def matmul(a: Value, b: Value) -> Value:
    if np.ndim(b) == 1 and np.shape(a)[-1] == len(b):
        return (a * b).sum(-1)
    if np.ndim(b) != 2 or np.shape(a)[-1] != len(b):
        raise Narrow
    return (a[..., None] * b).sum(-2)
