"""Stand-ins for the functions of NumPy that are not ufuncs."""

import functools
import math
import sys
from collections.abc import Callable

import numpy as np

from .._tuning.tracing import MOST_COMPARED
from . import linalg
from .arrays import cast, constants, dot, entrywise, lift, plain, variance, widened
from .complexes import Complex, angle, is_complex, select_any
from .functions import FUNCTIONS
from .graph import TooLarge, Unmodelled, Untraceable, Value, trace
from .ops import Op
from .tracer import Tracer, binary, select
from .wide import Narrow, Wide

_CONSTRUCTORS = ("array", "asarray", "asanyarray", "ascontiguousarray", "full", "full_like")
# These only move entries about, or add and multiply them, so on objects they do what they do on floats.
_ARITHMETIC = """
    append array_split atleast_1d atleast_2d atleast_3d average block broadcast_arrays broadcast_to
    concatenate convolve copyto correlate cross cumprod cumsum delete diag diagflat diagonal dsplit dstack
    ediff1d einsum expand_dims fill_diagonal flip fliplr flipud hsplit hstack imag inner insert kron linspace
    matrix_power mean meshgrid moveaxis multi_dot ndenumerate ndim outer place polyadd polyder polymul polysub
    polyval prod put putmask real repeat reshape roll rot90 shape size split squeeze stack sum swapaxes take
    take_along_axis tensordot tile trace transpose trapezoid trapz tril triu vander vdot vsplit vstack
    column_stack amax amin max min ptp"""
# These also compare entries, which on tracers makes branches.
_COMPARING = "all any argmax argmin argsort count_nonzero flatnonzero median nonzero searchsorted select"


def _array(value: Value) -> Value:
    return value if isinstance(value, Wide) else lift(np.array(value, object, ndmin=1))


def _norm(array: Value, ord: Value = None, axis: Value = None, keepdims: bool = False) -> Value:
    array = _array(array)
    if ord not in (None, "fro") and (array.ndim > 1 if axis is None else np.ndim(axis) > 0):
        raise Untraceable("func uses a matrix norm that cannot be traced")
    if ord in (None, "fro", 2):
        return np.sqrt((array * np.conjugate(array)).real.sum(axis, keepdims=keepdims))
    if abs(ord) == math.inf:
        return (np.max if ord > 0 else np.min)(abs(array), axis, keepdims=keepdims)
    return (abs(array) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


def _sort(array: Value, axis: int = -1, **_: object) -> Value:
    lines = np.moveaxis(np.array(array, object), axis, -1)
    if lines.shape[-1] > MOST_COMPARED:
        raise Untraceable(f"func sorts more than {MOST_COMPARED} values that depend on x")
    for index in np.ndindex(lines.shape[:-1]):
        lines[index] = linalg.sort(lines[index])
    return lift(np.moveaxis(lines, -1, axis))


def _look_up(a: Value, knots: Value, heights: Value) -> Value:
    """Interpolate in a constant table."""
    if type(a) is not Tracer:
        return np.interp(a, knots, heights)
    a, table = FUNCTIONS["clip"](a, knots[0], knots[-1]), trace.graph.table
    cell = binary(Op.SEARCH, a, table(knots[:-1]))
    low, high = (binary(Op.TAKE, cell, table(part)) for part in (knots[:-1], knots[1:]))
    start, end = (binary(Op.TAKE, cell, table(part)) for part in (heights[:-1], heights[1:]))
    return start + (a - low) * ((end - start) / (high - low))


def _between(a: Value, knots: Value, heights: Value) -> Value:
    """Interpolate in a table that may depend on x, by a choice for each cell."""
    value = heights[0] + 0.0 * a
    for k in range(len(knots) - 1):
        slope = (heights[k + 1] - heights[k]) / (knots[k + 1] - knots[k])
        value = select(a >= knots[k], heights[k] + (a - knots[k]) * slope, value)
    return select(a >= knots[-1], heights[-1], value)


def _interp(x: Value, xp: Value, fp: Value, left: Value = None, right: Value = None) -> Value:
    table = constants([xp, fp])
    if table is None and len(xp) > MOST_COMPARED:
        raise Untraceable(f"func interpolates among more than {MOST_COMPARED} values that depend on x")
    knots, heights = table or (list(xp), list(fp))
    inside = functools.partial(_look_up if table and len(xp) > 1 else _between, knots=knots, heights=heights)

    def value(a: Value) -> Value:
        found = inside(a) if left is None else select(a < knots[0], left, inside(a))
        return found if right is None else select(a > knots[-1], right, found)

    return entrywise(value, x)


def _diff(array: Value, n: int = 1, axis: int = -1) -> Value:
    array, ahead = _array(array), (slice(None),) * (axis % np.ndim(array))
    for _ in range(n):
        array = array[(*ahead, slice(1, None))] - array[(*ahead, slice(-1))]
    return array


def _nan_to_num(array: Value, nan: float = 0.0, posinf: Value = None, neginf: Value = None) -> Value:
    low, high = (
        -sys.float_info.max if neginf is None else neginf,
        sys.float_info.max if posinf is None else posinf,
    )
    return entrywise(
        lambda a: select(a != a, nan, select(abs(a) == math.inf, select(a > 0, high, low), a)), array
    )


def _blank(fill: float) -> Callable[..., Value]:
    return lambda like, dtype=None: lift(np.full(np.shape(like), fill, dtype))


# These are used where an argument holds a tracer.
_ROUTINES: dict[str, Callable[..., Value]] = linalg.LINALG | {
    "norm": _norm,
    "sort": _sort,
    "interp": _interp,
    "diff": _diff,
    "nan_to_num": _nan_to_num,
    "isscalar": lambda value: type(value) in (Tracer, Complex),
    "dot": dot,
    "var": variance,
    "std": lambda *args, **keywords: np.sqrt(variance(*args, **keywords)),
    "where": lambda condition, a, b: entrywise(select_any, condition, a, b),
    "sinc": lambda a: entrywise(FUNCTIONS["sinc"], a),
    "angle": lambda z: entrywise(angle, z),
    "round": lambda a, decimals=0: entrywise(lambda entry: round(entry, decimals), a),
    "clip": lambda a, low, high: np.minimum(
        np.maximum(a, -math.inf if low is None else low), math.inf if high is None else high
    ),
    "ravel": lambda array: _array(array).ravel(),
    "iscomplexobj": lambda a: not isinstance(a, Wide) and any(map(is_complex, np.asarray(a, object).flat)),
    "copy": lambda array: _array(array).copy(),
    "zeros_like": _blank(0.0),
    "empty_like": _blank(0.0),
    "ones_like": _blank(1.0),
}
_ROUTINES["around"] = _ROUTINES["round"]
_ON_OBJECTS = frozenset(_ARITHMETIC.split())
SAFE_ON_TRACERS = _ON_OBJECTS | frozenset(_COMPARING.split())


def _construct(
    function: Callable[..., Value], name: str, args: tuple[Value, ...], keywords: dict[str, Value]
) -> Value:
    place = 2 if name.startswith("full") else 1
    dtype = args[place] if len(args) > place else keywords.pop("dtype", None)
    if place == 1 and isinstance(args[0], Wide) and widened(dtype) in (None, object) and not keywords:
        return args[0].copy() if name == "array" else args[0]
    known = constants(args[:place]) if np.ndim(args[0]) or place == 2 else None
    if (
        known is not None
        and (made := function(*known, dtype, *args[place + 1 :], **keywords)).dtype.kind == "f"
    ):
        if isinstance(lifted := lift(made), Wide):
            return lifted
    return cast(function(*args[:place], widened(dtype), *args[place + 1 :], **keywords), dtype)


def from_numpy(function: Callable[..., Value], label: str) -> Callable[..., Value]:
    """The stand-in for a function of NumPy, which the user's code calls by this label."""
    name = getattr(function, "__name__", "")
    is_polynomial = isinstance(function, np.poly1d) or "polynomial." in str(
        getattr(function, "__module__", "")
    )
    is_ufunc = isinstance(function, np.ufunc)
    works_on_objects = name in _ON_OBJECTS or name == "ravel" or is_polynomial or is_ufunc

    def call(args: tuple[Value, ...], keywords: dict[str, Value]) -> Value:
        if name in _CONSTRUCTORS:
            return _construct(function, name, args, keywords)
        if name in _ROUTINES and not is_ufunc:
            known = constants(args)
            if known is None or constants(keywords.values()) is None:
                return _ROUTINES[name](*args, **keywords)
            if name != "ravel":  # The result of ravel must stay a view.
                return lift(function(*known, **keywords))
        if not works_on_objects:
            known, options = constants(args), constants(keywords.values())
            if known is not None and options is not None and "out" not in keywords:
                return lift(function(*known, **dict(zip(keywords, options, strict=True))))
            if name not in SAFE_ON_TRACERS:
                trace.graph.distrust(f"func uses {label}, which the tracer does not model")
        try:
            return lift(function(*args, **keywords))
        except TypeError:  # The function refuses arrays of objects, which may hold only constants.
            return lift(function(*map(plain, args), **keywords))

    def apply(*args: Value, **keywords: Value) -> Value:
        try:
            return call(args, keywords)
        except (TooLarge, Unmodelled):
            raise
        except Untraceable as obstacle:
            if any(isinstance(arg, Wide) for arg in args):
                raise Narrow from None
            raise Untraceable(f"{obstacle} (in {label})") from None

    if isinstance(function, np.ufunc):
        for method in ("reduce", "accumulate", "outer"):
            setattr(apply, method, functools.partial(getattr(function, method)))
        if function.nin == 1 and name in FUNCTIONS:
            return _with_shortcut(apply, FUNCTIONS[name])
    return apply


def _with_shortcut(apply: Callable[..., Value], scalar: Callable[[Value], Value]) -> Callable[..., Value]:
    """Skip NumPy's dispatch for a single tracer, since a loop may call the function for each datum."""

    def quick(*args: Value, **keywords: Value) -> Value:
        is_plain = type(args[0]) is Tracer and len(args) == 1 and not keywords
        return scalar(args[0]) if is_plain else apply(*args, **keywords)

    return quick
