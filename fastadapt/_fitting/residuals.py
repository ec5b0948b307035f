"""From a model ``f(x, *parameters)`` to the residuals of a curve fit. A compiled model gives compiled ones.

They are written out as source, since numba cannot spread an array over arguments. So they are as plain to the
tracer as a user's own, and hold no step that these data do not need.
"""

import copy
from typing import Any, NamedTuple

import numba
import numpy as np

from .._arrays import Array
from .._compile.foreign import as_compiled
from .._compile.undocumented import is_ufunc
from .._objective.compiled import kept_until_recompiled
from .calling import Function, Model, with_last_axis
from .containers import as_values
from .curve import Curve


class WrongShape(ValueError):
    """The model's values do not match the data."""


class Residuals(NamedTuple):
    """As the arguments of `least_squares`."""

    func: Function
    jac: Any
    args: tuple[object, ...]


class _Form(NamedTuple):
    """All that the source depends on."""

    arguments: str  # of the call of the model, as source
    selects: bool  # some points of the data are left out
    weighs: str  # a key of `_WEIGHED`
    is_complex: bool
    is_vectorized: bool
    compiles: bool
    unit: str


_ARGS = "p, xdata, ydata, weights, kept, size, shape"
# How the weights `w` act on an array `a`. Both have a row for each point, and the same number of axes.
_WEIGHED = {
    "none": "{a}",
    "points": "{a} * {w}",
    "parts": "{a}.real * {w}.real + 1j * ({a}.imag * {w}.imag)",
    "matrix": "weights @ {a}",
    "tensor": "np.tensordot(weights, {a}, 1)",
}
# Only vectors may differ in shape, by axes of length 1: there is no doubt which of their entries pair up.
_VALUES = """
    if values.shape != shape and values.size != 1:
        if not values.size == max(values.shape + (1,)) == max(shape) == size:
            raise WrongShape("f must return an array of the shape of ydata")
    values = np.ravel(values)
"""
_COLUMNS = """
    if values.shape[-1:] != p.shape[1:] and p.shape[1] == 1:
        values = values[..., None]
    own, is_batch = values.shape[:-1], values.shape[-1:] == p.shape[1:]
    if not is_batch or own not in (shape, (), (1,), (size,) * (max(shape) == size)):
        raise WrongShape("f must return the shape of ydata, and a last axis for the sets of parameters")
    values = np.ravel(values).reshape(-1, p.shape[1])
"""
_MUST_BE_REAL = """
    if np.iscomplexobj(values):
        raise TypeError("f is complex and ydata is real; return the part that was measured")
"""
_MUST_BE_COMPLEX = """
    if not np.iscomplexobj(values):
        raise TypeError("ydata is complex and f is real; return complex values, or fit one part")
"""
_SLOPES = """
    if slopes.size != size * p.size or (min(size, len(p)) > 1 and len(slopes) != size):
        raise ValueError("jac must return a row for each point of ydata, and a column for each parameter")
    slopes = slopes.copy().reshape((size,) + p.shape)
"""


def _residual_lines(form: _Form, returned: str) -> str:
    each = "[:, None]" * form.is_vectorized
    keeps_mask = form.weighs not in ("matrix", "tensor")  # their products would lose it
    values = f"np.asarray({returned})" if form.compiles else f"as_values({returned}, unit, {keeps_mask})"
    lines = f"    values = {values}"
    lines += _COLUMNS if form.is_vectorized else _VALUES
    lines += _MUST_BE_COMPLEX if form.is_complex else _MUST_BE_REAL
    lines += "    values = values[kept % len(values)]\n" * form.selects
    lines += f"    misses = values - ydata{each}\n"
    return lines + f"    misses = {_WEIGHED[form.weighs].format(a='misses', w=f'weights{each}')}\n"


def _slope_lines(form: _Form, returned: str) -> str:
    each = "[:, None, None]" if form.is_vectorized else ".reshape(-1, 1)"
    lines = f"    slopes = np.asarray({returned})" + _SLOPES + "    slopes = slopes[kept]\n" * form.selects
    return lines + f"    slopes = {_WEIGHED[form.weighs].format(a='slopes', w=f'weights{each}')}\n"


def is_compiled(function: object) -> bool:
    return is_ufunc(function) or as_compiled(function) is not None


def _defined(name: str, body: str, form: _Form, **known: object) -> Function:
    names: dict[str, Any] = known | {"np": np, "WrongShape": WrongShape, "unit": form.unit}
    names |= {"as_values": as_values, "deepcopy": copy.deepcopy}
    exec(compile(f"def {name}({_ARGS}):\n{body}", "<curve_fit>", "exec"), names)
    return numba.njit(names[name]) if form.compiles else names[name]


def _functions(f: Function, jac: Any, form: _Form) -> tuple[Function, Any]:
    call = f"f({form.arguments})"
    if jac is True:
        body = f"    both = {call}\n{_residual_lines(form, 'both[0]')}{_slope_lines(form, 'both[1]')}"
        return _defined("residuals", body + "    return misses, slopes", form, f=f), True
    residuals = _defined("residuals", _residual_lines(form, call) + "    return misses", form, f=f)
    if callable(jac):
        jac = _defined("jacobian", _slope_lines(form, call) + "    return slopes", form, f=jac)
    return residuals, jac


_compiled_functions = kept_until_recompiled(_functions)


def _form_of(model: Model, curve: Curve, x: Any) -> _Form:
    weights, weighs = curve.weights, "none"
    if weights is not None:
        weighs = "parts" if weights.dtype.kind == "c" else "points"
        weighs = weighs if weights.ndim == 1 else "tensor" if model.is_vectorized else "matrix"
    # Each call gets its own array, since a model may write into it, as in ``t -= centre``.
    own = "xdata.copy()" if isinstance(x, np.ndarray) else "deepcopy(xdata)" if model.writes else "xdata"
    names = [""] * (model.n_parameters - len(model.keywords)) + [f"{name}=" for name in model.keywords]
    arguments = ", ".join([own, *(f"{name}p[{k}]" for k, name in enumerate(names))])
    compiles = all(is_compiled(g) for g in (model.f, model.jac) if callable(g))
    compiles &= not (model.is_vectorized or model.writes)
    selects, is_complex = curve.kept is not None, curve.y.dtype.kind == "c"
    return _Form(arguments, selects, weighs, is_complex, model.is_vectorized, compiles, model.unit)


def residuals_of(model: Model, curve: Curve) -> Residuals:
    x = with_last_axis(curve.x) if model.is_vectorized else curve.x
    form = _form_of(model, curve, x)
    is_kept = form.compiles and (callable(model.jac) or isinstance(model.jac, str | bool | None))
    func, jac = (_compiled_functions if is_kept else _functions)(model.f, model.jac, form)
    return Residuals(func, jac, (x, curve.y, curve.weights, curve.kept, curve.size, curve.shape))


def _column_by_column(function: Function, gives_pairs: bool) -> Function:
    def of_batch(p: Array, *args: object) -> Any:
        outputs = [function(p[:, 0], *args)]
        for k in range(1, p.shape[1]):
            is_padding = np.array_equal(p[:, k], p[:, k - 1])
            outputs.append(outputs[-1] if is_padding else function(p[:, k], *args))
        stack = np.ma.stack if getattr(outputs[0].__class__, "mask", None) else np.stack
        return [stack(part, -1) for part in zip(*outputs, strict=True)] if gives_pairs else stack(outputs, -1)

    return of_batch


def for_batches(single: Residuals) -> Residuals:
    """Functions that take batches, from functions that take one vector of parameters."""
    func, jac, args = single
    jac = _column_by_column(jac, gives_pairs=False) if callable(jac) else jac
    return Residuals(_column_by_column(func, gives_pairs=jac is True), jac, args)
