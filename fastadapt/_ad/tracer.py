"""Tracers, which stand in for floats and leave a graph behind."""

import numbers
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from .._tuning.tracing import HIGHEST_WHOLE_POWER
from .graph import LEAKED, Graph, Untraceable, Value, trace
from .ops import Op

# These operations give whole numbers if their operands are whole.
_KEEP_WHOLE = (
    Op.ADD,
    Op.SUBTRACT,
    Op.MULTIPLY,
    Op.NEGATE,
    Op.ABSOLUTE,
    Op.SQUARE,
    Op.WHOLE_POWER,
    Op.MIN,
    Op.MAX,
    Op.WEIGH,
)
COMPARISONS = (Op.LESS, Op.LESS_EQUAL, Op.EQUAL)
REALS = (float, int, np.bool_, numbers.Real)

Method = Callable[[Value, Value], Value]  # This is the method of a binary operator.


def _refuse(reason: str) -> Callable[..., NoReturn]:
    def method(*_: object) -> NoReturn:
        raise Untraceable(reason) if trace.is_running else TypeError(LEAKED)

    return method


def _operators(op: Op, ufunc: np.ufunc | None = None) -> tuple[Method, Method]:
    """An operator and its reflection. Arrays do the operation themselves; `ufunc` serves complex numbers."""
    is_product = op == Op.MULTIPLY

    def make(is_reflected: bool) -> Callable[..., Value]:
        def method(self: "Tracer", other: Value) -> Value:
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


def operator_pair(function: Callable[..., Value], others: tuple[type, ...] = REALS) -> tuple[Method, Method]:
    """An operator and its reflection. The other operand may be of the same class, or one of `others`."""

    def method(self: Value, other: Value) -> Value:
        return function(self, other) if isinstance(other, (type(self), *others)) else NotImplemented

    def reflected(self: Value, other: Value) -> Value:
        return function(other, self) if isinstance(other, others) else NotImplemented

    return method, reflected


def binary(op: Op, a: Value, b: Value) -> "Tracer":
    """Apply an operation to two tracers, or to a tracer and a float."""
    graph = (a if type(a) is Tracer else b).graph
    return Tracer(graph, graph.add(op, node_of(graph, a), node_of(graph, b)))


def node_of(graph: Graph, value: Value) -> int:
    return value.node if type(value) is Tracer else graph.constant(float(value))


def truth(a: Value) -> Value:
    """1 where the value counts as true, else 0."""
    if type(a) is not Tracer:
        return bool(a)
    return a if is_boolean(a) else a != 0.0


def is_boolean(a: Value) -> bool:
    return a.graph.nodes[a.node][0] in COMPARISONS if type(a) is Tracer else isinstance(a, bool | np.bool_)


def as_number(a: Value) -> Value:
    """A cast to float, after which a truth value no longer adds as one."""
    return a * 1.0 if is_boolean(a) else a


def _may_be_integer(a: Value) -> bool:
    """Whether numba may give this value an integer type."""
    if type(a) is not Tracer:
        return isinstance(a, numbers.Integral)
    graph = a.graph
    nodes = graph.order(
        [a.node], lambda node: graph.operands(node) if graph.nodes[node][0] in _KEEP_WHOLE else ()
    )
    return all(
        op in (*_KEEP_WHOLE, *COMPARISONS, Op.FLOOR, Op.RINT, Op.SIGN)
        or (op == Op.CONSTANT and left.is_integer())
        for op, left, _ in map(graph.nodes.__getitem__, nodes)
    )


def _bitwise(logical: Callable[..., Value]) -> tuple[Method, Method]:
    def apply(a: Value, b: Value) -> Value:
        if not (is_boolean(a) and is_boolean(b)):
            (a if type(a) is Tracer else b).graph.distrust(
                "func takes &, | or ^ of an integer that depends on x"
            )
        return logical(truth(a), truth(b))

    return operator_pair(apply)


def select(condition: Value, a: Value, b: Value) -> Value:
    """``a if condition else b``. A NaN on the other side does no harm."""
    if type(condition) is not Tracer:
        return a if condition else b
    condition = truth(condition)
    if type(b) is not Tracer and b == 0:
        return binary(Op.WEIGH, condition, a)
    return binary(Op.WEIGH, condition, a) + binary(Op.WEIGH, condition == 0.0, b)


def _written_power(base: Value, exponent: Value) -> Value:
    """A power in the user's code. It notes where Python or numba might give other than a real float."""
    graph, is_fixed = (base if type(base) is Tracer else exponent).graph, type(exponent) is not Tracer
    if not (is_fixed and exponent >= 0) and _may_be_integer(exponent) and _may_be_integer(base):
        graph.distrust("func takes a power of integers that depend on x, which may be cut to a whole number")
    if not (is_fixed and float(exponent).is_integer()) and trace.is_running and not trace.is_compiled:
        graph.has_float_power = True
        graph.may_be_complex |= is_fixed and exponent == 0.5
    return _power(base, exponent)


def _power(base: Value, exponent: Value) -> Value:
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
    if exponent <= HIGHEST_WHOLE_POWER:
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

    def apply(self, op: Op, *operands: "Real") -> "Tracer":
        """Add an operation to this tracer's graph. The tracer itself is no operand."""
        return Tracer(self.graph, self.graph.add(op, *(node_of(self.graph, operand) for operand in operands)))

    __add__, __radd__ = _operators(Op.ADD, np.add)
    __sub__, __rsub__ = _operators(Op.SUBTRACT, np.subtract)
    __mul__, __rmul__ = _operators(Op.MULTIPLY, np.multiply)
    __truediv__, __rtruediv__ = _operators(Op.DIVIDE, np.divide)
    __lt__, __gt__ = _operators(Op.LESS)
    __le__, __ge__ = _operators(Op.LESS_EQUAL)
    __eq__ = _operators(Op.EQUAL)[0]
    __ne__ = operator_pair(lambda a, b: (a == b) == 0.0)[0]
    __pow__, __rpow__ = operator_pair(_written_power)
    __floordiv__, __rfloordiv__ = operator_pair(lambda a, b: (a / b).unary(Op.FLOOR))
    __mod__, __rmod__ = operator_pair(lambda a, b: a - b * (a // b))
    __and__, __rand__ = _bitwise(lambda a, b: binary(Op.MIN, a, b) == 1.0)
    __or__, __ror__ = _bitwise(lambda a, b: binary(Op.MAX, a, b) == 1.0)
    __xor__, __rxor__ = _bitwise(lambda a, b: a != b)

    def __invert__(self) -> "Tracer":
        if truth(self) is not self:
            raise Untraceable("func takes ~ of an integer that depends on x")
        trace.has_inverted = True
        return self == 0.0

    def __repr__(self) -> str:
        return "<a stand-in for a number, while fastadapt reads func>"

    def __format__(self, form: str) -> str:
        return _refuse("func formats a value that depends on x")() if form else repr(self)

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

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **keywords: Value) -> Value:
        return trace.apply_ufunc(ufunc, method, inputs, keywords)

    conjugate = item = __pos__
    real = property(__pos__)
    # A power of a negative float is complex in Python. Its node is NaN, and then so is this product.
    imag = property(lambda self: self * 0.0 if self.graph.has_float_power else 0.0)
    __int__ = __index__ = _refuse("func turns a value that depends on x into an integer")
    __float__ = __complex__ = _refuse("func passes a value that depends on x to code that cannot be traced")


Real = Tracer | float
