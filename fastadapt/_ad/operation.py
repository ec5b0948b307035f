"""What an operation is, and how its formulas become derivatives of a graph, kernels and machine code."""

import contextvars
import functools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Any, Protocol

from llvmlite import ir
from numba import types

from .._compile.callbacks import Bound
from .._compile.hints import Vector
from .._compile.jit import inlined_as
from .._compile.simd import Pack
from .ops import Op
from .routine import Routine, Tables
from .vector_code import VectorCode

# A formula runs on floats or on packs in a kernel, and may run on tracers in Python. It may leave out the
# last of its arguments.
Formula = Callable[..., Any]

OPERATIONS: dict[Op, "Operation"] = {}
ARITY = {Op.INPUT: 0, Op.CONSTANT: 0, Op.DATA: 0, Op.GATHER: 0, Op.REDUCE: 1, Op.SUM: 0, Op.LOOP: 0}
STEPS: set[Op] = set()


class Symbol(Protocol):
    """A node of a graph."""

    def apply(self, op: Op, *operands: Any) -> "Symbol": ...


_beside: contextvars.ContextVar[Symbol] = contextvars.ContextVar("a node of the graph that a formula extends")


def _count(formula: Formula) -> int:
    return getattr(formula, "py_func", formula).__code__.co_argcount


def extend_graph(formula: Formula, *arguments: Any) -> Any:
    """Run a formula on tracers. Its constants stay operations, so that a proof allows for their rounding."""
    token = _beside.set(arguments[0])
    try:
        return formula(*arguments[: _count(formula)])
    finally:
        _beside.reset(token)


@dataclass(eq=False)
class Operation:
    """Making one enters it in `OPERATIONS`. Another formula may call it, as in ``COS(a)``."""

    op: Op
    value: Formula  # (a, b), and then the graph's `Tables`
    by_left: Formula | None = None  # (y, a, b), where y is the value; a step has no derivatives
    by_right: Formula | None = None
    _: KW_ONLY
    # Its enclosure: (a, b, c, d, `Routine`) for the operands [a, b] and [c, d]. Or it is first rewritten by a
    # formula of its operands. With neither there is no proof.
    enclose: Formula | None = None
    for_intervals: Formula | None = None
    # Of the enclosure, in additions. This measures a proof's effort, which must not use the clock.
    cost: int = 6
    vector: Callable[..., ir.Value] | None = None  # (`VectorCode`, a, b); or else `value` runs in each lane
    # (values, slopes, first, end): replaces operands by values, pack by pack, if that is faster than by lane.
    packed: Formula | None = None
    exact: Callable[..., Fraction] | Mapping[int, int] | None = None  # in rational numbers, or at a few

    has_exponent: bool = False  # b is a constant of the node itself, and no operand
    parity: int = 0  # 1 if it is even and -1 if it is odd, which lets a proof use a mirror
    is_step: bool = False  # constant between jumps
    is_choice: bool = False  # it takes one operand and ignores the other, which may be NaN; in either order
    hides_nan: bool = False  # it may have a value where an operand has none
    needs_positive: bool = False  # it is undefined below 0
    is_internal: bool = False  # no function of NumPy or of math has its name
    label: str = ""  # what messages call it, if not by its name

    def __post_init__(self) -> None:
        self.name, self.arity = self.op.name.lower(), min(_count(self.value), 2) - self.has_exponent
        OPERATIONS[self.op], ARITY[self.op] = self, self.arity
        STEPS.update([self.op] * self.is_step)

    def __call__(self, *operands: Any) -> Any:
        return _beside.get().apply(self.op, *operands)

    @property
    def _numba_type_(self) -> types.Type:
        return self.kernel("value")._numba_type_  # type: ignore[attr-defined]

    @functools.cache  # noqa: B019  # operations live as long as the process
    def kernel(self, part: str) -> Formula:
        """One of its formulas, to be compiled."""
        takes, gives = _SIGNATURES[part]
        formula = getattr(self, part)
        return inlined_as(formula, f"{self.name}_{part}", takes[: _count(formula)], gives)

    def declare_kernels(self) -> None:
        for part in _SIGNATURES:
            if getattr(self, part) is not None:
                self.kernel(part)

    def _new_routine(self, tables: Tables, *parts: str) -> Routine:
        routine = Routine()
        routine.arity, routine.is_step, routine.needs_positive = self.arity, self.is_step, self.needs_positive
        for part in (part for part in parts if getattr(self, part) is not None):
            record = {("value", 3): tables, ("enclose", 5): routine}.get((part, _count(getattr(self, part))))
            kernel = self.kernel(part)
            setattr(routine, part, kernel if record is None else Bound(kernel, record))
        return routine

    def tape_routine(self, tables: Tables) -> Routine:
        return self._new_routine(tables, *(("packed",) if self.packed else ("value", "by_left", "by_right")))

    def interval_routine(self, tables: Tables, is_discrete: bool) -> Routine:
        needs_values = self.enclose is not None and _count(self.enclose) == 5
        routine = self._new_routine(tables, "enclose", *("value", "by_left") * needs_values)
        routine.is_discrete = is_discrete
        return routine

    def emit(self, code: VectorCode, a: ir.Value, b: ir.Value | int, tables: ir.Value) -> ir.Value:
        if self.vector is not None:
            return self.vector(*(code, a, b)[: _count(self.vector)])
        pairs = zip(code.lanes(a), code.lanes(b if self.arity == 2 else a), strict=True)
        return code.pack([code.call(self.kernel("value"), *pair, tables) for pair in pairs])


_SIGNATURES: dict[str, tuple[tuple[object, ...], object]] = {
    "value": ((float, float, Tables), float),
    "by_left": ((float,) * 3, float),
    "by_right": ((float,) * 3, float),
    "packed": ((Vector, Vector, int, int), None),
    "enclose": ((*(Pack,) * 4, Routine), tuple[Pack, Pack]),
}
