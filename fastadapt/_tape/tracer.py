"""Tracers, which stand in for floats and leave a graph behind."""

import numbers
from typing import Any, NoReturn

import numpy as np

from .graph import Graph, Untraceable, trace
from .ops import Op

_HIGHEST_WHOLE_POWER = 16
_COMPARISONS = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL)
REALS = (float, int, np.bool_, numbers.Real)


def _refuse(reason: str) -> Any:
    def method(*_: Any) -> NoReturn:
        raise Untraceable(reason)

    return method


def _operators(op: Op, ufunc: Any = None) -> tuple[Any, Any]:
    """An operator and its reflection. Arrays do the operation themselves; `ufunc` serves complex numbers."""
    is_product = op == Op.MULTIPLY

    def make(is_reflected: bool) -> Any:
        def method(self: "Tracer", other: Any) -> Any:
            graph = self.graph
            if type(other) is Tracer:
                node = other.node
                if is_product and node == self.node:
                    return self.unary(Op.SQUARE)
            elif isinstance(other, REALS):
                node = graph.constant(float(other))
            elif ufunc is not None and isinstance(other, complex):
                return ufunc(other, self) if is_reflected else ufunc(self, other)
            else:
                return NotImplemented
            return Tracer(
                graph, graph.add(op, node, self.node) if is_reflected else graph.add(op, self.node, node)
            )

        return method

    return make(False), make(True)


def _for_scalars(function: Any) -> tuple[Any, Any]:
    """An operator and its reflection, from a function of tracers and floats."""

    def method(self: "Tracer", other: Any) -> Any:
        return function(self, other) if isinstance(other, (Tracer, *REALS)) else NotImplemented

    def reflected(self: "Tracer", other: Any) -> Any:
        return function(other, self) if isinstance(other, REALS) else NotImplemented

    return method, reflected


def binary(op: Op, a: Any, b: Any) -> "Tracer":
    """Of tracers and floats, at least one of them a tracer."""
    graph = (a if type(a) is Tracer else b).graph
    return Tracer(graph, graph.add(op, node_of(graph, a), node_of(graph, b)))


def node_of(graph: Graph, value: Any) -> int:
    return value.node if type(value) is Tracer else graph.constant(float(value))


def truth(a: Any) -> Any:
    """1 where the value counts as true, else 0."""
    if type(a) is not Tracer:
        return bool(a)
    return a if a.graph.nodes[a.node][0] in _COMPARISONS else a != 0.0


def select(condition: Any, a: Any, b: Any) -> Any:
    """``a if condition else b``. A NaN on the other side does no harm."""
    if type(condition) is not Tracer:
        return a if condition else b
    condition = truth(condition)
    if type(b) is not Tracer and b == 0:
        return binary(Op.WEIGH, condition, a)
    return binary(Op.WEIGH, condition, a) + binary(Op.WEIGH, condition == 0.0, b)


def _power(base: Any, exponent: Any) -> Any:
    if type(base) is not Tracer and base > 0:
        return (exponent * exponent.constant(base).unary(Op.LOG)).unary(Op.EXP)
    if type(exponent) is Tracer or not (exponent == 0.5 or float(exponent).is_integer()):
        return binary(Op.POWER, base, exponent)
    if exponent < 0:
        return _power(1.0 / base, -exponent)
    if exponent in (0, 1):
        return base if exponent else 1.0
    if exponent in (0.5, 2):
        return base.unary(Op.SQUARE if exponent == 2 else Op.SQRT)
    if exponent <= _HIGHEST_WHOLE_POWER:
        return base.unary(Op.WHOLE_POWER, int(exponent))
    even = _power(base, exponent // 2).unary(Op.SQUARE)
    return even * base if exponent % 2 else even


class Tracer:
    __slots__ = ("graph", "node")

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph, self.node = graph, node

    def constant(self, value: float) -> "Tracer":
        return Tracer(self.graph, self.graph.constant(float(value)))

    def unary(self, op: Op, exponent: int = 0) -> "Tracer":
        return Tracer(self.graph, self.graph.add(op, self.node, exponent))

    __add__, __radd__ = _operators(Op.ADD, np.add)
    __sub__, __rsub__ = _operators(Op.SUBTRACT, np.subtract)
    __mul__, __rmul__ = _operators(Op.MULTIPLY, np.multiply)
    __truediv__, __rtruediv__ = _operators(Op.DIVIDE, np.divide)
    __lt__, __gt__ = _operators(Op.LESS)
    __le__, __ge__ = _operators(Op.LESS_EQUAL)
    __eq__ = _operators(Op.EQUAL)[0]
    __ne__ = _for_scalars(lambda a, b: (a == b) == 0.0)[0]
    __pow__, __rpow__ = _for_scalars(_power)
    __floordiv__, __rfloordiv__ = _for_scalars(lambda a, b: (a / b).unary(Op.FLOOR))
    __mod__, __rmod__ = _for_scalars(lambda a, b: a - b * (a // b))
    __and__, __rand__ = _for_scalars(lambda a, b: binary(Op.MIN, truth(a), truth(b)) == 1.0)
    __or__, __ror__ = _for_scalars(lambda a, b: binary(Op.MAX, truth(a), truth(b)) == 1.0)
    __xor__, __rxor__ = _for_scalars(lambda a, b: truth(a) != truth(b))

    def __invert__(self) -> "Tracer":
        if truth(self) is not self:
            raise Untraceable("func takes ~ of an integer that depends on x")
        return self == 0.0

    def __neg__(self) -> "Tracer":
        return self.unary(Op.NEGATE)

    def __pos__(self) -> "Tracer":
        return self

    def __abs__(self) -> "Tracer":
        return self.unary(Op.ABSOLUTE)

    def __floor__(self) -> "Tracer":
        return self.unary(Op.FLOOR)

    def __ceil__(self) -> "Tracer":
        return -(-self).unary(Op.FLOOR)

    def __trunc__(self) -> "Tracer":
        return self.unary(Op.SIGN) * abs(self).unary(Op.FLOOR)

    def __round__(self, digits: int | None = None) -> "Tracer":
        return (self * 10.0**digits).unary(Op.RINT) / 10.0**digits if digits else self.unary(Op.RINT)

    def __bool__(self) -> bool:
        return trace.decide(truth(self).node)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return trace.apply_ufunc(ufunc, method, inputs, keywords)

    conjugate = item = __pos__
    real, imag = property(__pos__), 0.0
    __int__ = __index__ = _refuse("func turns a value that depends on x into an integer")
    __float__ = __complex__ = _refuse("func passes a value that depends on x to code that cannot be traced")
