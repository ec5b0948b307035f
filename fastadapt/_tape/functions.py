"""The elementary functions, for tracers and floats alike, under NumPy's names."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .graph import Tracer
from .tape import Op


def _unary(op: Op) -> Callable[[Any], Any]:
    plain = getattr(np, op.name.lower(), None) or getattr(math, op.name.lower())
    return lambda a: a.unary(op) if type(a) is Tracer else plain(a)


def _binary(op: Op, plain: Any = None) -> Callable[[Any, Any], Any]:
    plain = plain or getattr(np, op.name.lower())

    def apply(a: Any, b: Any) -> Any:
        if type(a) is Tracer:
            return a.binary(op, b if type(b) is Tracer else a.constant(float(b)))
        return b.constant(float(a)).binary(op, b) if type(b) is Tracer else plain(a, b)

    return apply


FUNCTIONS: dict[str, Callable[..., Any]] = {
    op.name.lower(): _unary(op) for op in Op if op >= Op.SIN and not op.name.endswith("_POWER")
}
FUNCTIONS |= {
    op.name.lower(): _binary(op) for op in (Op.MINIMUM, Op.MAXIMUM, Op.FMIN, Op.FMAX, Op.ARCTAN2, Op.HYPOT)
}
_log, _exp, _lower, _higher = (FUNCTIONS[name] for name in ("log", "exp", "minimum", "maximum"))


def _log_add_exp(a: Any, b: Any) -> Any:
    larger = _higher(a, b)
    return larger + _log(_exp(a - larger) + _exp(b - larger))


FUNCTIONS |= {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "fabs": abs,
    "clip": lambda a, low, high: _lower(_higher(a, low), high),
    "reciprocal": lambda a: 1.0 / a,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: _log(a) / math.log(2),
    "log10": lambda a: _log(a) / math.log(10),
    "logaddexp": _log_add_exp,
    "radians": lambda a: a * (math.pi / 180),
    "deg2rad": lambda a: a * (math.pi / 180),
    "degrees": lambda a: a * (180 / math.pi),
    "rad2deg": lambda a: a * (180 / math.pi),
}


def from_math(function: Any) -> Any:
    """The stand-in for a function of the math module; itself if there is none."""
    name = function.__name__
    special: dict[str, Any] = {
        "log": lambda a, base=None: _log(a) if base is None else _log(a) / _log(base),
        "hypot": lambda *a: (
            FUNCTIONS["hypot"](*a) if len(a) == 2 else FUNCTIONS["sqrt"](sum(b * b for b in a))
        ),
        "pow": operator.pow,
        "fsum": sum,
    }
    return special.get(name) or FUNCTIONS.get(name) or FUNCTIONS.get("arc" + name.removeprefix("a"), function)


def extreme(builtin: Any) -> Any:
    """The stand-in for `min` or `max`."""
    pair = _binary(Op.MIN if builtin is min else Op.MAX, builtin)

    def apply(*given: Any, **keywords: Any) -> Any:
        values = list(given[0] if len(given) == 1 else given)
        if keywords or not any(type(value) is Tracer for value in values):
            return builtin(values, **keywords)
        best = values[0]
        for value in values[1:]:
            best = pair(best, value)
        return best

    return apply


class Float:
    """The stand-in for `float` and `float64`: a cast that tracers pass, and a dtype."""

    dtype = np.dtype(float)

    def __call__(self, value: Any = 0.0) -> Any:
        return (
            value
            if type(value) is Tracer or getattr(value, "dtype", None) == np.dtype(object)
            else float(value)
        )
