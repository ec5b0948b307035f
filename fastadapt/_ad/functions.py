"""The elementary functions, for tracers and plain numbers alike, under NumPy's names."""

import math
import operator
from collections.abc import Callable

import numpy as np

from .complexes import COMPLEX, Complex, angle, is_complex
from .graph import Untraceable, Value, trace
from .operation import Operation
from .operations import OPERATIONS
from .ops import Op
from .tracer import Tracer, as_number, binary, is_boolean, select, truth


def _on_anything(operation: Operation, plain: Callable[..., float] | None = None) -> Callable[..., Value]:
    """A function that records the operation for tracers, and computes it for plain numbers."""
    op, name = operation.op, operation.name
    on_numbers = plain or getattr(np, name, None) or getattr(math, name, operation.value)
    if operation.arity == 1:
        return lambda a: a.unary(op) if type(a) is Tracer else on_numbers(a)
    return lambda a, b: binary(op, a, b) if type(a) is Tracer or type(b) is Tracer else on_numbers(a, b)


_LISTED = {
    operation.name: _on_anything(operation) for operation in OPERATIONS.values() if not operation.is_internal
}
_log, _exp, _floor, _lower, _higher = (
    _LISTED[name] for name in ("log", "exp", "floor", "minimum", "maximum")
)


def _log_add_exp(a: Value, b: Value) -> Value:
    larger = _higher(a, b)
    return larger + _log(_exp(a - larger) + _exp(b - larger))


def _log_to_base(a: Value, base: Value) -> Value:
    """The base's logarithm stays a node of the graph, since a proof must allow for its rounding."""
    return _log(a) / _log(a.constant(base) if type(a) is Tracer and type(base) is not Tracer else base)


def _add(a: Value, b: Value) -> Value:
    if type(a) is not float and is_boolean(a) and is_boolean(b):
        trace.graph.distrust("func adds arrays of truth values, which NumPy does as a logical or")
    return a + b


def _trunc(a: Value) -> Value:
    return FUNCTIONS["sign"](a) * _floor(abs(a))


# These go through the tracers' own methods, which simplify and keep track of truth values.
_OPERATORS: dict[str, Callable[..., Value]] = {
    "add": _add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "less": operator.lt,
    "equal": operator.eq,
    "less_equal": operator.le,
}
# These are made of the table's operations, unless the table has an entry of that name.
_COMPOSED: dict[str, Callable[..., Value]] = {
    "float_power": operator.pow,
    "remainder": operator.mod,
    "floor_divide": operator.floordiv,
    "fmod": lambda a, b: a - b * _trunc(a / b),
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "fabs": abs,
    "ceil": lambda a: -_floor(-a),
    "trunc": _trunc,
    "copysign": lambda a, b: select((b < 0) | (np.divide(1.0, b) < 0), -abs(a), abs(a)),
    "heaviside": lambda a, at_zero: select(a == 0, at_zero, (FUNCTIONS["sign"](a) + 1) / 2),
    "clip": lambda a, low, high: _lower(_higher(a, low), high),
    "reciprocal": lambda a: 1.0 / a,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: _log_to_base(a, 2.0),
    "log10": lambda a: _log_to_base(a, 10.0),
    "logaddexp": _log_add_exp,
    "gammaln": _LISTED["lgamma"],
    "expit": lambda a: 1 / (1 + _exp(-a)),
    "radians": lambda a: a * (math.pi / 180),
    "deg2rad": lambda a: a * (math.pi / 180),
    "degrees": lambda a: a * (180 / math.pi),
    "rad2deg": lambda a: a * (180 / math.pi),
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "not_equal": operator.ne,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == math.inf,
    "isfinite": lambda a: abs(a) < math.inf,
    "logical_and": lambda a, b: truth(a) & truth(b),
    "logical_or": lambda a, b: truth(a) | truth(b),
    "logical_xor": lambda a, b: truth(a) ^ truth(b),
    "logical_not": lambda a: truth(a) == 0.0,
    "invert": lambda a: ~a if type(a) is Tracer else np.invert(a),
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "bitwise_xor": operator.xor,
}
FUNCTIONS: dict[str, Callable[..., Value]] = _COMPOSED | _LISTED | _OPERATORS


def elementwise(name: str) -> Callable[..., Value]:
    """A function of NumPy, for real and complex scalars."""
    if name not in FUNCTIONS:
        raise Untraceable(f"func uses {name}, which cannot be traced")
    real = FUNCTIONS[name]

    def apply(*values: Value) -> Value:
        if not any(map(is_complex, values)):
            return real(*values)
        if name not in COMPLEX:
            raise Untraceable(f"func uses {name} of a complex value, which cannot be traced")
        return COMPLEX[name](*(Complex(v.real, v.imag) if is_complex(v) else v for v in values))

    return apply


def _named_if_refused(function: Callable[..., Value], name: str) -> Callable[..., Value]:
    def apply(*args: Value, **keywords: Value) -> Value:
        if any(type(arg) in (Tracer, Complex) for arg in args):
            raise Untraceable(f"func uses {name}, which cannot be traced")
        return function(*args, **keywords)

    return apply


def from_math(function: Callable[..., Value]) -> Callable[..., Value]:
    """The stand-in for a function of the math module."""
    name = function.__name__
    special: dict[str, Value] = {
        "log": lambda a, base=None: _log(a) if base is None else _log_to_base(a, base),
        "hypot": lambda *a: (
            FUNCTIONS["hypot"](*a) if len(a) == 2 else FUNCTIONS["sqrt"](sum(b * b for b in a))
        ),
        "pow": operator.pow,
        "fsum": sum,
        "remainder": lambda a, b: a - b * FUNCTIONS["rint"](a / b),
    }
    # These call their operand's own methods, and so work on tracers.
    if name in ("floor", "ceil", "trunc", "prod"):
        return function
    found = special.get(name) or FUNCTIONS.get(name) or FUNCTIONS.get("arc" + name.removeprefix("a"))
    return found or _named_if_refused(function, f"math.{name}")


def from_cmath(function: Callable[..., Value]) -> Callable[..., Value]:
    name = function.__name__
    if name in COMPLEX:
        return lambda z: COMPLEX[name](Complex(z.real, z.imag))
    return angle if name == "phase" else _named_if_refused(function, f"cmath.{name}")


def extreme(builtin: Callable[..., Value]) -> Callable[..., Value]:
    """The stand-in for `min` or `max`."""
    pair = _on_anything(OPERATIONS[Op.MIN if builtin is min else Op.MAX], builtin)

    def apply(*given: Value, **keywords: Value) -> Value:
        values = list(given[0] if len(given) == 1 else given)
        if keywords or not any(type(value) is Tracer for value in values):
            return builtin(values, **keywords)
        best = values[0]
        for value in values[1:]:
            best = pair(best, value)
        return best

    return apply


class Cast:
    """The stand-in for `float` or `complex`: a cast that tracers pass, and a dtype."""

    def __init__(self, kind: type) -> None:
        self.kind, self.dtype = kind, np.dtype(kind)

    def __call__(self, value: Value = 0.0, *imag: Value) -> Value:
        if self.kind is complex and any(type(part) in (Tracer, Complex) for part in (value, *imag)):
            part = imag[0] if imag else 0.0
            real = value.real - part.imag if is_complex(part) else value.real
            return Complex(real, value.imag + part.real if imag else value.imag)
        if type(value) is Tracer:
            return as_number(value)
        if np.ndim(value) > 0:
            return (value if hasattr(value, "astype") else trace.lift(np.array(value, object))).astype(
                self.kind
            )
        return self.kind(value, *imag)
