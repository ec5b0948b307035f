"""Tracers, which stand in for floats, and the graph of operations that they leave behind."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .tape import Op

_HIGHEST_WHOLE_POWER = 16

Term = tuple[int, float]  # a node and its weight


class Untraceable(BaseException):
    """The reason why a function has no tape. No ``except Exception`` in that function can swallow it."""


class Node(NamedTuple):
    op: Op
    terms: tuple[Term, ...]  # the operands; weights count in a SUM, and as the scale of a unary operation
    offset: float = 0.0
    exponent: float = 0.0


class Graph:
    """Numbers up to `one` are the inputs and the constant 1. Equal operations share a node.

    `apply_ufunc` does what NumPy asks of a tracer.
    """

    def __init__(self, n_inputs: int, room: int, apply_ufunc: Callable[..., Any]) -> None:
        self.one, self.room, self.apply_ufunc = n_inputs, room, apply_ufunc
        self.numbers: dict[Node, int] = {}

    def check_room(self, operands: int) -> None:
        if operands > self.room:
            raise Untraceable("the tape of func would be too large to pay")

    def add(self, node: Node) -> int:
        self.check_room(len(node.terms))
        self.room -= len(node.terms)
        return self.numbers.setdefault(node, self.one + 1 + len(self.numbers))


def _refuse(reason: str) -> Any:
    def method(*_: Any) -> NoReturn:
        raise Untraceable(reason)

    return method


def _arithmetic(method: Any) -> Any:
    """Let a method see tracers and floats alone; arrays do the operation entry by entry."""

    def checked(self: "Tracer", other: Any) -> Any:
        if type(other) is Tracer or type(other) is float:
            return method(self, other)
        return method(self, float(other)) if isinstance(other, numbers.Real | np.bool_) else NotImplemented

    return checked


class Tracer:
    """``earlier + weight * node``: a weighted sum that becomes a node only when something needs its value.

    Sums keep their order and are never multiplied out, so that a tape cancels where the function does.
    """

    __slots__ = ("earlier", "graph", "node", "weight")

    def __init__(self, graph: Graph, node: int, weight: float = 1.0, earlier: "Tracer | None" = None) -> None:
        self.graph, self.node, self.weight, self.earlier = graph, node, weight, earlier

    def _become_node(self) -> None:
        terms, link = [], self
        while True:
            terms.append((link.node, link.weight))
            if link.earlier is None:
                break
            link = link.earlier
        self.node, self.weight, self.earlier = self.graph.add(Node(Op.SUM, tuple(terms[::-1]))), 1.0, None

    def as_term(self) -> Term:
        if self.earlier is not None:
            self._become_node()
        return self.node, self.weight

    def as_node(self) -> int:
        if self.earlier is not None or self.weight != 1:
            self._become_node()
        return self.node

    def _new(self, node: Node, weight: float = 1.0) -> "Tracer":
        return Tracer(self.graph, self.graph.add(node), weight)

    def constant(self, value: float) -> "Tracer":
        return Tracer(self.graph, self.graph.one, value)

    def unary(self, op: Op, exponent: float = 0.0) -> "Tracer":
        earlier = self.earlier
        if earlier is not None and earlier.earlier is None and self.node == self.graph.one:
            return self._new(Node(op, (earlier.as_term(),), self.weight, exponent))
        return self._new(Node(op, (self.as_term(),), 0.0, exponent))

    def binary(self, op: Op, other: "Tracer") -> "Tracer":
        return self._new(Node(op, ((self.as_node(), 1.0), (other.as_node(), 1.0))))

    def _plus(self, other: Any, sign: float = 1.0) -> "Tracer":
        if type(other) is float:
            return Tracer(self.graph, self.graph.one, sign * other, self) if other else self
        if sign > 0 and self.earlier is None:
            self, other = other, self
        node, weight = other.as_term()
        return Tracer(self.graph, node, sign * weight, self)

    def _times(self, other: Any) -> "Tracer":
        if other is self:
            return self.unary(Op.SQUARE)
        node, weight = self.as_term()
        if type(other) is float:
            return Tracer(self.graph, node, weight * other)
        other_node, other_weight = other.as_term()
        return self._new(Node(Op.MULTIPLY, ((node, 1.0), (other_node, 1.0))), weight * other_weight)

    def _over(self, other: Any) -> "Tracer":
        node, weight = self.as_term()
        if type(other) is float:
            return Tracer(self.graph, node, weight / other)
        return self._new(Node(Op.DIVIDE, ((node, 1.0), (other.as_node(), 1.0))), weight)

    def _to_power(self, other: Any) -> Any:
        if type(other) is Tracer:
            return self.binary(Op.POWER, other)
        if other in (0, 1):
            return self if other else 1.0
        if other in (0.5, 2):
            return self.unary(Op.SQUARE if other == 2 else Op.SQRT)
        if other.is_integer() and abs(other) <= _HIGHEST_WHOLE_POWER:
            return self.unary(Op.WHOLE_POWER, other) if other > 0 else 1.0 / self._to_power(-other)
        return self.unary(Op.FIXED_POWER, other)

    def _as_power_of(self, base: float) -> "Tracer":
        return (
            (self * math.log(base)).unary(Op.EXP) if base > 0 else self.constant(base).binary(Op.POWER, self)
        )

    __add__ = __radd__ = _arithmetic(_plus)
    __sub__ = _arithmetic(lambda self, other: self._plus(other, -1.0))
    __rsub__ = _arithmetic(lambda self, other: (-self)._plus(other))
    __mul__ = __rmul__ = _arithmetic(_times)
    __truediv__ = _arithmetic(_over)
    __rtruediv__ = _arithmetic(lambda self, other: self.constant(other)._over(self))
    __pow__ = _arithmetic(_to_power)
    __rpow__ = _arithmetic(_as_power_of)

    def __neg__(self) -> "Tracer":
        return self._times(-1.0)

    def __pos__(self) -> "Tracer":
        return self

    def __abs__(self) -> "Tracer":
        return self.unary(Op.ABSOLUTE)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        return self.graph.apply_ufunc(ufunc, method, inputs, keywords)

    conjugate = item = __pos__
    real = property(__pos__)
    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refuse(
        "func has a branch that depends on x"
    )
    __int__ = __index__ = __round__ = __floor__ = __ceil__ = __trunc__ = _refuse(
        "func rounds a value that depends on x"
    )
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = _refuse(
        "func takes % or // of a value that depends on x"
    )
    __float__ = __complex__ = _refuse("func passes a value that depends on x to code that cannot be traced")
