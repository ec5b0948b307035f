"""What an operation is, and how its formulas become derivatives of a graph, kernels and machine code."""

import contextvars
import functools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from typing import Any, Protocol

import numba
from llvmlite import ir
from numba import types
from numba.extending import typeof_impl

from .._compile import Vector
from .._compile.callbacks import Bound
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


_any_node: contextvars.ContextVar[Symbol] = contextvars.ContextVar("a node of the graph being extended")


def _n_arguments(formula: Formula) -> int:
    return getattr(formula, "py_func", formula).__code__.co_argcount


def extend_graph(formula: Formula, *arguments: Any) -> Any:
    """Run a formula on tracers. Its constants stay operations, so that a proof allows for their rounding."""
    token = _any_node.set(arguments[0])
    try:
        return formula(*arguments[: _n_arguments(formula)])
    finally:
        _any_node.reset(token)


@dataclass(eq=False)
class Operation:
    """Making one enters it in `OPERATIONS`. Another formula may call it, as in ``COS(a)``."""

    op: Op
    value: Formula  # (a, b), and then the graph's `Tables`
    by_left: Formula | None = None  # (y, a, b), where y is the value; a step has no derivatives
    by_right: Formula | None = None
    _: KW_ONLY
    # `enclose` takes (a, b, c, d, `Routine`), for the operands [a, b] and [c, d]. In its place,
    # `for_intervals` may rewrite the operation in terms of others. With neither there is no proof.
    enclose: Formula | None = None
    for_intervals: Formula | None = None
    # The cost of `enclose`, in additions. It measures a proof's effort, which must not depend on the clock.
    cost: int = 6
    vector: Callable[..., ir.Value] | None = None  # (`VectorCode`, a, b); or else `value` runs in each lane
    # (values, slopes, first, end): replaces operands by values, pack by pack, if that is faster than by lane.
    packed: Formula | None = None
    exact: Callable[..., Fraction] | Mapping[int, int] | None = None  # on fractions; or a few values

    has_exponent: bool = False  # b is a constant of the node itself, and no operand
    parity: int = 0  # 1 if it is even and -1 if it is odd, which lets a proof use a mirror
    is_step: bool = False  # constant between jumps
    is_choice: bool = False  # it takes one operand and ignores the other, which may be NaN; in either order
    hides_nan: bool = False  # it may have a value where an operand has none
    needs_positive: bool = False  # it is undefined below 0
    is_internal: bool = False  # no function of NumPy or of math has its name
    label: str = ""  # what messages call it, if not by its name

    def __post_init__(self) -> None:
        self.name, self.arity = self.op.name.lower(), min(_n_arguments(self.value), 2) - self.has_exponent
        OPERATIONS[self.op], ARITY[self.op] = self, self.arity
        STEPS.update([self.op] * self.is_step)

    def __call__(self, *operands: Any) -> Any:
        return _any_node.get().apply(self.op, *operands)

    @functools.cache  # noqa: B019  # operations live as long as the process
    def kernel(self, part: str) -> Formula:
        """One of its formulas, to be compiled."""
        takes, gives = _SIGNATURES[part]
        formula = getattr(self, part)
        return inlined_as(formula, f"{self.name}_{part}", takes[: _n_arguments(formula)], gives)

    def declare_kernels(self) -> None:
        for part in _SIGNATURES:
            if getattr(self, part) is not None:
                self.kernel(part)

    def _new_routine(self, tables: Tables, *parts: str) -> Routine:
        routine = Routine()
        routine.arity, routine.is_step, routine.needs_positive = self.arity, self.is_step, self.needs_positive
        for part in (part for part in parts if getattr(self, part) is not None):
            kernel = self.kernel(part)
            record = {("value", 3): tables, ("enclose", 5): routine}.get((part, _n_arguments(kernel)))
            setattr(routine, part, kernel if record is None else Bound(kernel, record))
        return routine

    def tape_routine(self, tables: Tables) -> Routine:
        return self._new_routine(tables, *(("packed",) if self.packed else ("value", "by_left", "by_right")))

    def interval_routine(self, tables: Tables, is_discrete: bool) -> Routine:
        needs_values = self.enclose is not None and _n_arguments(self.enclose) == 5
        routine = self._new_routine(tables, "enclose", *("value", "by_left") * needs_values)
        routine.is_discrete = is_discrete
        return routine

    def emit(self, code: VectorCode, a: ir.Value, b: ir.Value | int, tables: ir.Value) -> ir.Value:
        if self.vector is not None:
            return self.vector(*(code, a, b)[: _n_arguments(self.vector)])
        pairs = zip(code.lanes(a), code.lanes(b if self.arity == 2 else a), strict=True)
        return code.pack([code.call(self.kernel("value"), *pair, tables) for pair in pairs])


@typeof_impl.register(Operation)
def _type_of_operation(operation: Operation, context: object) -> types.Type:
    """A kernel that calls an operation calls the kernel of its value."""
    return numba.typeof(operation.kernel("value"))


_SIGNATURES: dict[str, tuple[tuple[object, ...], object]] = {
    "value": ((float, float, Tables), float),
    "by_left": ((float,) * 3, float),
    "by_right": ((float,) * 3, float),
    "packed": ((Vector, Vector, int, int), None),
    "enclose": ((*(Pack,) * 4, Routine), tuple[Pack, Pack]),
}
